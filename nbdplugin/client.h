// One client's connection, from its accept until nbdkit's last thread for it has ended. It has the
// state that those threads share; the state of each single thread is in a Worker.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

#include "base/clock.h"
#include "base/mutex.h"

namespace vdisk::nbdplugin {

// Thread-safe.
class Client {
 public:
  // nbdkit goes on using `socket`. Its close() of that socket is redirected to close_socket().
  Client(const Clock& clock, int socket) : clock_(clock), socket_(socket) {}
  Client(const Client&) = delete;
  // Closes the socket if nbdkit has not, which happens when it cannot set the connection up.
  ~Client() { close_socket(); }

  bool has_socket(int socket) const { return socket >= 0 && socket == socket_; }
  void close_socket();

  // Has the kernel probe a TCP client that has been silent for half of `timeout`.
  void enable_keepalive(std::chrono::milliseconds timeout);
  // Lets a Unix socket hold several large replies. With the default buffer, the client is woken
  // five times for each MiB. Returns false if net.core.wmem_max forbids it. A TCP socket is left
  // alone, since the kernel tunes its buffer.
  bool widen_send_buffer();
  // Whether a TCP client has acknowledged nothing for `timeout`, despite probes or retransmissions.
  // A client that merely does not read its replies is not dead: its kernel still answers probes.
  bool is_dead(std::chrono::milliseconds timeout);

  // Shuts the socket down, which wakes every thread that waits on it. The descriptor stays open.
  // begin_request() fails from then on.
  void disconnect();
  bool is_disconnected() const { return is_disconnected_; }

  // A client is in its handshake until it has an export open.
  void set_attached(bool is_attached);
  bool is_attached() const { return is_attached_; }
  void note_handshake_progress() { last_progress_ = clock_.now(); }
  bool has_stalled_in_handshake(std::chrono::milliseconds time) const;

  // A request is unanswered from the reading of its header to the sending of its reply's last byte.
  // begin_request() returns false, and counts nothing, if the client has been disconnected.
  [[nodiscard]] bool begin_request();
  void finish_request();
  // Disconnects, and waits until the other workers have finished their requests. `own` is the
  // number of unanswered requests that the calling thread has itself: 0 or 1.
  void disconnect_and_drain(size_t own);

  // Waits until the connection needs one more worker, which is so once each of its workers has a
  // request and none is left to read the next. Returns false instead once any worker has ended,
  // which means that the connection has.
  bool await_need_for_worker();
  void note_worker_started();
  // No worker could be started. This waits for `pause`, or until the connection ends.
  void note_worker_denied(std::chrono::milliseconds pause);
  void note_worker_ended();

  // Each client may have one request at a time whose buffer WorkerBudget does not cover. A second
  // such request waits in begin_unbudgeted_request().
  void begin_unbudgeted_request();
  void finish_unbudgeted_request();

 private:
  const Clock& clock_;
  Mutex mutex_;
  CondVar changed_;
  // It is -1 once closed. It is changed and used under mutex_, so that no call here can reach a
  // descriptor whose number has been reused. Only has_socket() reads it without the lock.
  std::atomic<int> socket_;
  std::atomic<bool> is_disconnected_ = false;  // Set under mutex_, and read without it.
  std::atomic<bool> is_attached_ = false;
  std::atomic<Clock::Time> last_progress_ = clock_.now();
  size_t unanswered_ VDISK_GUARDED_BY(mutex_) = 0;
  bool has_unbudgeted_request_ VDISK_GUARDED_BY(mutex_) = false;
  CondVar workers_changed_;
  size_t workers_ VDISK_GUARDED_BY(mutex_) = 0;
  bool needs_worker_ VDISK_GUARDED_BY(mutex_) = true;
  bool has_worker_ended_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::nbdplugin
