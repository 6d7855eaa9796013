#include "nbdplugin/client.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

namespace vdisk::nbdplugin {
namespace {

int get_option(int socket, int name) {
  int value = -1;
  socklen_t size = sizeof value;
  ::getsockopt(socket, SOL_SOCKET, name, &value, &size);
  return value;
}

bool set_option(int socket, int level, int name, int value) {
  return ::setsockopt(socket, level, name, &value, sizeof value) == 0;
}

}  // namespace

void Client::close_socket() {
  const MutexLock lock(mutex_);
  if (const int socket = socket_.exchange(-1); socket >= 0) ::close(socket);
}

void Client::enable_keepalive(std::chrono::milliseconds timeout) {
  const MutexLock lock(mutex_);
  const auto part = [&](int divisor) {
    return static_cast<int>(std::clamp<int64_t>(timeout.count() / 1000 / divisor, 1, INT16_MAX));
  };
  if (!set_option(socket_, IPPROTO_TCP, TCP_KEEPIDLE, part(2))) return;  // It is not TCP.
  set_option(socket_, IPPROTO_TCP, TCP_KEEPINTVL, part(8));
  set_option(socket_, IPPROTO_TCP, TCP_KEEPCNT, 4);
  set_option(socket_, SOL_SOCKET, SO_KEEPALIVE, 1);
}

bool Client::widen_send_buffer() {
  constexpr int kBytes = 2 << 20;
  const MutexLock lock(mutex_);
  if (get_option(socket_, SO_DOMAIN) != AF_UNIX) return true;
  // SO_SNDBUFFORCE lets root exceed net.core.wmem_max. SO_SNDBUF is silently capped at that limit,
  // so the result has to be read back.
  if (!set_option(socket_, SOL_SOCKET, SO_SNDBUFFORCE, kBytes))
    set_option(socket_, SOL_SOCKET, SO_SNDBUF, kBytes);
  return get_option(socket_, SO_SNDBUF) >= 2 * kBytes;  // The kernel doubles what it is given.
}

bool Client::is_dead(std::chrono::milliseconds timeout) {
  const MutexLock lock(mutex_);
  tcp_info info{};
  socklen_t size = sizeof info;
  if (::getsockopt(socket_, IPPROTO_TCP, TCP_INFO, &info, &size) != 0) return false;
  // A single unanswered probe may only just have been sent. A second one shows that it was lost.
  return info.tcpi_last_ack_recv >= timeout.count() &&
         (info.tcpi_retransmits >= 2 || info.tcpi_probes >= 2);
}

void Client::disconnect() {
  const MutexLock lock(mutex_);
  if (!is_disconnected_.exchange(true)) ::shutdown(socket_, SHUT_RDWR);
}

void Client::set_attached(bool is_attached) {
  note_handshake_progress();
  is_attached_ = is_attached;
}

bool Client::has_stalled_in_handshake(std::chrono::milliseconds time) const {
  return !is_attached_ && clock_.now() - last_progress_.load() >= time;
}

bool Client::begin_request() {
  const MutexLock lock(mutex_);
  if (is_disconnected_) return false;
  if (++unanswered_ >= workers_ && !std::exchange(needs_worker_, true))
    workers_changed_.notify_all();
  return true;
}

void Client::finish_request() {
  const MutexLock lock(mutex_);
  --unanswered_;
  if (is_disconnected_) changed_.notify_all();
}

void Client::disconnect_and_drain(size_t own) {
  disconnect();
  MutexLock lock(mutex_);
  changed_.wait(lock, [&]() VDISK_REQUIRES(mutex_) { return unanswered_ <= own; });
}

bool Client::await_need_for_worker() {
  MutexLock lock(mutex_);
  workers_changed_.wait(
      lock, [&]() VDISK_REQUIRES(mutex_) { return needs_worker_ || has_worker_ended_; });
  return !has_worker_ended_;
}

// The new worker may have a request already.
void Client::note_worker_started() {
  const MutexLock lock(mutex_);
  needs_worker_ = unanswered_ >= ++workers_;
}

void Client::note_worker_denied(std::chrono::milliseconds pause) {
  MutexLock lock(mutex_);
  clock_.wait_for(workers_changed_, lock, pause,
                  [&]() VDISK_REQUIRES(mutex_) { return has_worker_ended_; });
  needs_worker_ = unanswered_ >= workers_;
}

void Client::note_worker_ended() {
  const MutexLock lock(mutex_);
  has_worker_ended_ = true;
  workers_changed_.notify_all();
}

void Client::begin_unbudgeted_request() {
  MutexLock lock(mutex_);
  changed_.wait(lock, [&]() VDISK_REQUIRES(mutex_) { return !has_unbudgeted_request_; });
  has_unbudgeted_request_ = true;
}

void Client::finish_unbudgeted_request() {
  const MutexLock lock(mutex_);
  has_unbudgeted_request_ = false;
  changed_.notify_all();
}

}  // namespace vdisk::nbdplugin
