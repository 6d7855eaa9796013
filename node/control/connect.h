#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "node/control/holder.h"

namespace vdisk::node {

// How long to wait for a holder that does not answer, and for one that is known to be stopped.
struct Patience {
  std::chrono::seconds silent{60};
  std::chrono::seconds stopped{10};
};

// A store's commands: through the process that holds it, or else by holding it in `role`.
class Connection {
 public:
  // kBusy if the holder does not answer.
  static Result<std::unique_ptr<Connection>> open(const std::string& path, Role role,
                                                  const Options& options, Patience patience = {});

  Control& control() { return holder_ ? holder_->control() : *session_; }
  // Null if another process holds the store.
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

// Holds the store for a server, waiting as long as a command has it.
Result<StoreLock> wait_to_hold(const StoreFolder& folder, const Log& log);

}  // namespace vdisk::node
