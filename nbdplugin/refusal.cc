#include "nbdplugin/refusal.h"

#include <poll.h>
#include <sys/socket.h>

#include <chrono>
#include <optional>

#include "base/clock.h"
#include "nbdplugin/nbd_protocol.h"

namespace vdisk::nbdplugin {
namespace {

// Returns the next `size` bytes, or nothing if they have not all come by `deadline`.
std::optional<std::string> receive_by(Clock::Time deadline, int socket, size_t size) {
  std::string bytes(size, '\0');
  for (size_t done = 0; done < size;) {
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::system().now());
    pollfd polled{socket, POLLIN, 0};
    if (left.count() <= 0 || ::poll(&polled, 1, static_cast<int>(left.count())) <= 0) return {};
    const ssize_t received = ::recv(socket, &bytes[done], size - done, MSG_DONTWAIT);
    if (received <= 0) return {};
    done += received;
  }
  return bytes;
}

bool send_without_blocking(int socket, const std::string& bytes) {
  return ::send(socket, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL) ==
         static_cast<ssize_t>(bytes.size());
}

}  // namespace

void send_refusal(int socket, std::string_view reason) {
  using nbd::encode;
  const auto deadline = Clock::system().now() + std::chrono::milliseconds(200);
  const std::string greeting =
      encode(nbd::kServerMagic) + encode(nbd::kOptionMagic) + encode(nbd::kFixedNewstyle);
  if (!send_without_blocking(socket, greeting) || !receive_by(deadline, socket, sizeof(uint32_t)))
    return;

  // An option is its magic (8 bytes), its number (4), the length of its data (4), and that data.
  while (const auto header = receive_by(deadline, socket, 16)) {
    const auto option = nbd::decode<uint32_t>(&(*header)[8]);
    const auto length = nbd::decode<uint32_t>(&(*header)[12]);
    // NBD has no error reply to these two options.
    if (option == nbd::kOptionExportName || option == nbd::kOptionAbort) return;
    if (length > nbd::kLongestOption || !receive_by(deadline, socket, length)) return;
    const std::string reply = encode(nbd::kOptionReplyMagic) + encode(option) +
                              encode(nbd::kErrorPolicy) +
                              encode(static_cast<uint32_t>(reason.size())) + std::string(reason);
    if (!send_without_blocking(socket, reply) || option == nbd::kOptionGo ||
        option == nbd::kOptionStartTls)
      return;
  }
}

}  // namespace vdisk::nbdplugin
