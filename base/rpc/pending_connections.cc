#include "base/rpc/pending_connections.h"

#include <fcntl.h>

#include "base/net/tcp.h"

namespace vdisk::inline base {

void PendingConnections::add(const UniqueFd& socket) {
  Address remote{{}, sizeof(sockaddr_storage)};
  if (::getpeername(socket.get(), reinterpret_cast<sockaddr*>(&remote.storage), &remote.length) !=
      0)
    return;  // The connection has ended already.
  const MutexLock lock(mutex_);
  if (pending_.size() == kMost) end_oldest();
  // If no descriptor is left, only gRPC's own handshake timeout limits this connection.
  if (UniqueFd second{::fcntl(socket.get(), F_DUPFD_CLOEXEC, 0)})
    pending_.push_back({std::move(second), remote.port(), Clock::system().now()});
}

void PendingConnections::admit(uint16_t remote_port) {
  const MutexLock lock(mutex_);
  std::erase_if(pending_, [&](const Pending& one) { return one.remote_port == remote_port; });
}

void PendingConnections::expire() {
  const MutexLock lock(mutex_);
  while (!pending_.empty() && Clock::system().now() > pending_.front().since + kLongestWait)
    end_oldest();
}

void PendingConnections::end_oldest() {
  ::shutdown(pending_.front().socket.get(), SHUT_RDWR);
  pending_.pop_front();
}

}  // namespace vdisk::inline base
