// A connection to a store that survives changes of the process that holds it. Mounts use it.
//
// When nobody holds the store, the link holds it itself. It hands the store over as soon as a
// server asks, and takes it back if the server goes. Calls wait meanwhile, and a call that was cut
// off is sent again. The old holder has ended before the new one starts, so the first attempt
// cannot take effect after the second.
#pragma once

#include <memory>
#include <optional>
#include <set>
#include <type_traits>

#include "base/clock.h"
#include "base/mutex.h"
#include "base/ticker.h"
#include "node/control/connect.h"

namespace vdisk::node {

// Thread-safe. A link must outlive its devices.
class Link {
 public:
  static Result<std::unique_ptr<Link>> open(const std::string& path, const Options& options,
                                            const Clock& clock = Clock::system());

  // Returns `use(control)`. `use` may run more than once, so it must be safe to repeat.
  template <typename Use>
  auto call(const Use& use) -> std::invoke_result_t<Use, Control&> {
    return with_connection([&](Connection& connection) { return use(connection.control()); });
  }

  // The device is attached again whenever the store gets a new holder.
  Result<std::unique_ptr<blockdev::Device>> attach(const blockdev::ImageId& id);

 private:
  class LinkedDevice;

  Link(std::string path, Options options, const Clock& clock)
      : path_(std::move(path)), options_(std::move(options)), clock_(clock) {}

  // Runs `use` under a reader's lock. While it fails with kUnavailable, reconnects and tries again.
  template <typename Use>
  auto with_connection(const Use& use) -> std::invoke_result_t<Use, Connection&> {
    // A holder that is stopping and a cluster that lacks nodes both give kUnavailable. Only the
    // cluster goes on giving it, so the error is returned once it has outlasted the patience.
    const Clock::Time end = clock_.now() + options_.blockdev.patience;
    for (int late_tries = 0;; late_tries += clock_.now() > end ? 1 : 0) {
      MutexLock turnstile(turnstile_);
      ReaderLock lock(mutex_);
      turnstile.unlock();
      const uint64_t seen = reconnects_;
      if (connection_) {
        auto result = use(*connection_);
        if (!result.is(Code::kUnavailable) || late_tries > 1) return result;
      }
      lock.unlock();
      VDISK_TRY(reconnect(seen));
    }
  }

  // Does nothing if another thread has reconnected since reconnects_ was `seen`.
  Status reconnect(uint64_t seen);
  // Reconnects if a server wants the store that this link holds, or if the holder has gone.
  void watch();

  const std::string path_;
  const Options options_;
  const Clock& clock_;
  // Every thread holds this while it waits for mutex_, so new calls cannot starve a reconnect.
  Mutex turnstile_;
  SharedMutex mutex_;  // Calls hold it as readers, and a reconnect holds it as the writer.
  uint64_t reconnects_ VDISK_GUARDED_BY(mutex_) = 0;
  std::unique_ptr<Connection> connection_ VDISK_GUARDED_BY(mutex_);
  Mutex devices_mutex_;  // It is taken only by readers of mutex_.
  std::set<LinkedDevice*> devices_ VDISK_GUARDED_BY(devices_mutex_);
  std::optional<Ticker> watcher_;
};

}  // namespace vdisk::node
