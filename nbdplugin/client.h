// One client's connection, from its accept to the end of nbdkit's threads for it.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>

namespace vdisk::nbdplugin {

// Thread-safe.
class Client {
 public:
  // nbdkit owns `socket`, and calls close_socket() in place of closing it.
  explicit Client(int socket) : socket_(socket) {}
  Client(const Client&) = delete;
  // nbdkit forgets the socket if it cannot set the connection up.
  ~Client() { close_socket(); }

  bool has_socket(int socket) const { return socket >= 0 && socket == socket_; }
  void close_socket();

  // Has the kernel probe a TCP client that has been silent for half of `timeout`.
  void keep_alive(std::chrono::milliseconds timeout);
  // Lets a Unix socket hold several large replies, where the client would otherwise be woken five
  // times for each MiB. False if net.core.wmem_max forbids it. TCP tunes itself.
  bool widen_send_buffer();
  // Whether a TCP client has acknowledged nothing for `timeout`, though it has been asked to. One
  // that merely does not read its replies still answers the kernel's probes.
  bool is_dead(std::chrono::milliseconds timeout);

  // Shuts the socket down, which wakes all who wait on it. No request is taken afterwards.
  void end();
  bool has_ended() const { return has_ended_; }

  // A client is in its handshake until it has an export open.
  void set_attached(bool is_attached);
  bool is_attached() const { return is_attached_; }
  void note_handshake_progress() { last_progress_ = std::chrono::steady_clock::now(); }
  bool has_stalled_in_handshake(std::chrono::milliseconds time) const;

  // A request is unanswered from the reading of its header to the sending of its reply's last byte.
  // False if the connection has ended.
  [[nodiscard]] bool begin_request();
  void finish_request();
  // Ends the connection, and waits until no more than `own` requests are unanswered.
  void end_and_drain(size_t own);

  // One request at a time may have a buffer that the server's budget does not cover.
  void begin_unbudgeted_request();
  void finish_unbudgeted_request();

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<int> socket_;  // Changed with the mutex held.
  std::atomic<bool> has_ended_ = false;
  std::atomic<bool> is_attached_ = false;
  std::atomic<std::chrono::steady_clock::time_point> last_progress_ =
      std::chrono::steady_clock::now();
  size_t unanswered_ = 0;
  bool has_unbudgeted_request_ = false;
};

}  // namespace vdisk::nbdplugin
