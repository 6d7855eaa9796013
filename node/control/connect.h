// How a command reaches a store. Only one process at a time has a store open, and is called its
// holder. A command becomes the holder if there is none, and is the holder's client otherwise.
#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "node/control/holder.h"

namespace vdisk::node {

// How long Connection::open waits for a holder that does not answer.
struct Patience {
  std::chrono::seconds silent{60};
  std::chrono::seconds stopped{10};  // The shorter wait for a holder that is stopped, as by Ctrl-Z.
};

class Connection {
 public:
  // Connects to the holder, or else holds the store in `role`. Fails with kBusy if the holder does
  // not answer.
  static Result<std::unique_ptr<Connection>> open(const std::string& path, Role role,
                                                  const Options& options, Patience patience = {});

  Control& control() { return holder_ ? holder_->control() : *session_; }
  // Returns null if another process holds the store.
  Holder* holder() { return holder_.get(); }
  const StoreFolder& folder() const { return folder_; }

 private:
  explicit Connection(StoreFolder folder) : folder_(std::move(folder)) {}
  void watch_holder(const Log& log);

  const StoreFolder folder_;
  std::unique_ptr<Holder> holder_;
  std::unique_ptr<Control> session_;
  std::optional<Ticker> watcher_;
};

// Takes the store's lock for a server. It waits for as long as a command has the lock.
Result<StoreLock> wait_to_hold(const StoreFolder& folder, const Log& log);

}  // namespace vdisk::node
