// The plugin's life, from its parameters to its stop.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "base/daemon_log.h"
#include "nbdplugin/clients.h"
#include "node/control/holder.h"

namespace vdisk::nbdplugin {

class Server {
 public:
  // `log` is nbdkit's, which is used unless 'vdisk serve' started it.
  explicit Server(Log log) : nbdkit_log_(std::move(log)) {}

  void log(Severity severity, std::string_view line) const;
  // As an error; but of a flood, only a few lines and their count.
  void log_refusal(std::string_view line);

  Status configure(std::string_view key, const std::string& value);
  // Before nbdkit forks, while errors still reach the terminal: takes the store's locks.
  Status prepare();
  // After it forks: opens the store, and starts its threads.
  Status start();
  // At nbdkit's own end, when no connection is left.
  void finish();

  blockdev::Disks& disks() { return holder_->node().disks(); }
  bool tcp_needs_tls() const { return tcp_needs_tls_; }

  // Says, once, that replies will be slower than they could be.
  void note_small_send_buffers();

  void connection_opened() { ++connections_; }
  void connection_closed() { --connections_; }

  // A stop drops the sockets unanswered, since qemu takes nbdkit's ESHUTDOWN for an I/O error but
  // rides out a lost connection. Call this before and after each request: once a stop has begun it
  // never returns, so the stop's sync covers all that was acknowledged.
  void hold_if_stopping() const;
  bool stopping() const { return stopping_; }
  // Syncs. Returns if nbdkit may shut down in its own way; with clients, exits instead.
  void stop();

 private:
  Status take_locks();
  void remove_sockets();

  const Log nbdkit_log_;
  const Log log_ = [this](std::string_view line) { log(Severity::kWarning, line); };
  std::mutex refusing_;
  std::chrono::steady_clock::time_point refusals_since_;
  uint64_t refusals_ = 0;

  std::string path_;
  bool under_serve_ = false;
  bool tcp_needs_tls_ = false;
  node::Options options_;

  std::optional<node::StoreFolder> folder_;
  UniqueFd server_lock_;
  node::StoreLock store_lock_;
  std::optional<Clients> clients_;
  std::once_flag told_of_send_buffers_;
  std::mutex ending_;
  std::unique_ptr<node::Holder> holder_;
  std::shared_ptr<void> metrics_;
  std::atomic<size_t> connections_ = 0;
  std::atomic<bool> stopping_ = false;
};

}  // namespace vdisk::nbdplugin
