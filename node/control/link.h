// A store that stays within reach, whichever process holds it and however often that changes.
//
// When nobody holds the store, the link does. It hands the store over as soon as a server asks,
// and takes it back if the server goes. Calls wait meanwhile, and one that was cut off is sent
// again: the old holder has ended before the new one starts, so nothing of it can come later.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <shared_mutex>

#include "base/ticker.h"
#include "node/control/connect.h"

namespace vdisk::node {

// Thread-safe. Outlives its devices.
class Link {
 public:
  static Result<std::unique_ptr<Link>> open(const std::string& path, const Options& options);

  // `use` may run more than once, so it must be safe to repeat.
  template <typename Use>
  auto call(const Use& use) -> std::invoke_result_t<Use, Control&> {
    // A holder that is stopping and a cluster that lacks nodes give the same error, but only the
    // second goes on giving it.
    const auto end = std::chrono::steady_clock::now() + options_.blockdev.patience;
    for (int late_tries = 0;; late_tries += std::chrono::steady_clock::now() > end ? 1 : 0) {
      std::shared_lock lock = enter();
      const uint64_t seen = connections_;
      if (connection_) {
        auto result = use(connection_->control());
        if (!result.is(Code::kUnavailable) || late_tries > 1) return result;
      }
      lock.unlock();
      VDISK_TRY(reconnect(seen));
    }
  }

  Result<std::unique_ptr<blockdev::Device>> attach(const blockdev::ImageId& id);

 private:
  class LinkedDevice;

  Link(std::string path, Options options) : path_(std::move(path)), options_(std::move(options)) {}
  std::shared_lock<std::shared_mutex> enter();
  // Unless someone else has since connection number `seen`.
  Status reconnect(uint64_t seen);
  void watch();

  const std::string path_;
  const Options options_;
  std::mutex gate_;  // Keeps new calls from starving a reconnect.
  std::shared_mutex mutex_;
  uint64_t connections_ = 0;
  std::unique_ptr<Connection> connection_;
  std::mutex devices_mutex_;  // Taken under mutex_, shared.
  std::set<LinkedDevice*> devices_;
  std::optional<Ticker> watcher_;
};

}  // namespace vdisk::node
