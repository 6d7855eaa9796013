// The plugin's state for the whole process: its parameters, the store that it holds, and its log.
// plugin.cc calls configure(), prepare() and start() in that order, stop() at a signal, and
// finish() when nbdkit shuts down.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "base/clock.h"
#include "base/daemon_log.h"
#include "base/mutex.h"
#include "nbdplugin/client_registry.h"
#include "node/control/holder.h"

namespace vdisk::nbdplugin {

// Thread-safe once start() has returned.
class Server {
 public:
  // `log` is nbdkit's log. It is not used under 'vdisk serve', which has a log format of its own.
  explicit Server(Log log, const Clock& clock = Clock::system())
      : nbdkit_log_(std::move(log)), clock_(clock) {}

  void log(Severity severity, std::string_view line) const;
  // Logs an error that clients can cause at any rate. Only 20 such lines are written in ten
  // seconds. The others are counted, and the count is logged with the first failure after that
  // time.
  void log_failure(std::string_view line);

  // Applies one KEY=VALUE parameter. The server's settings are those of node::tunables().
  Status configure(std::string_view key, const std::string& value);
  // Takes the store's locks. It runs before nbdkit forks, while errors still reach the terminal.
  Status prepare();
  // Opens the store. It runs after nbdkit has forked, since threads do not survive a fork.
  Status start();
  // Syncs and closes all disks. If that works and no client is connected, it returns, and nbdkit
  // may shut down in its own way. Otherwise it ends the process.
  void stop();
  // Closes the store. nbdkit calls for this when it shuts down, and no connection is left.
  void finish();

  blockdev::Disks& disks() { return holder_->node().disks(); }
  bool tcp_needs_tls() const { return tcp_needs_tls_; }

  // Warns, the first time only, that the kernel's limit on socket buffers slows large reads.
  void note_small_send_buffers();

  void connection_opened() { ++connections_; }
  void connection_closed() { --connections_; }

  // Never returns once a stop has begun. Call it before and after each request, so that the stop's
  // sync covers every write that was acknowledged. The blocked requests are never answered, on
  // purpose: qemu takes nbdkit's ESHUTDOWN for an I/O error, but it rides out a lost connection.
  void block_if_stopping() const;
  bool stopping() const { return stopping_; }

 private:
  Status take_locks();
  void remove_sockets() VDISK_REQUIRES(shutdown_mutex_);

  const Log nbdkit_log_;
  const Clock& clock_;
  const Log log_ = [this](std::string_view line) { log(Severity::kWarning, line); };
  Mutex failure_log_mutex_;
  Clock::Time failure_window_start_ VDISK_GUARDED_BY(failure_log_mutex_);
  uint64_t failures_in_window_ VDISK_GUARDED_BY(failure_log_mutex_) = 0;

  // The parameters.
  std::string path_;
  bool under_serve_ = false;  // Whether 'vdisk serve' has started nbdkit.
  bool tcp_needs_tls_ = false;
  node::Options options_;

  std::optional<node::StoreFolder> folder_;
  UniqueFd server_lock_;
  node::StoreLock store_lock_;  // start() hands it on to holder_.
  std::optional<ClientRegistry> clients_;
  std::once_flag warned_of_send_buffers_;
  // Keeps finish() from destroying holder_ while stop() uses it. Requests use holder_ without this
  // lock, since nbdkit serves none before start() or after finish().
  Mutex shutdown_mutex_;
  std::unique_ptr<node::Holder> holder_;
  std::shared_ptr<void> metrics_;
  std::atomic<size_t> connections_ = 0;  // Counts the clients that have an export open.
  std::atomic<bool> stopping_ = false;
};

}  // namespace vdisk::nbdplugin
