#include "nbdplugin/refusal.h"

#include <poll.h>
#include <sys/socket.h>

#include <chrono>
#include <optional>

#include "nbdplugin/nbd_protocol.h"

namespace vdisk::nbdplugin {
namespace {

using std::chrono::steady_clock;

std::optional<std::string> receive_by(steady_clock::time_point deadline, int socket, size_t size) {
  std::string bytes(size, '\0');
  for (size_t done = 0; done < size;) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - steady_clock::now());
    pollfd polled{socket, POLLIN, 0};
    if (left.count() <= 0 || ::poll(&polled, 1, static_cast<int>(left.count())) <= 0) return {};
    const ssize_t received = ::recv(socket, &bytes[done], size - done, MSG_DONTWAIT);
    if (received <= 0) return {};
    done += received;
  }
  return bytes;
}

bool send_at_once(int socket, const std::string& bytes) {
  return ::send(socket, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL) ==
         static_cast<ssize_t>(bytes.size());
}

}  // namespace

void tell_refusal(int socket, std::string_view reason) {
  using nbd::encode;
  const auto deadline = steady_clock::now() + std::chrono::milliseconds(200);
  const std::string greeting =
      encode(nbd::kServerMagic) + encode(nbd::kOptionMagic) + encode(nbd::kFixedNewstyle);
  if (!send_at_once(socket, greeting) || !receive_by(deadline, socket, sizeof(uint32_t))) return;

  // An option is its magic (8 bytes), its number (4), the length of its data (4), and that data.
  while (const auto header = receive_by(deadline, socket, 16)) {
    const auto option = nbd::decode<uint32_t>(&(*header)[8]);
    const auto length = nbd::decode<uint32_t>(&(*header)[12]);
    if (option == nbd::kOptionExportName || option == nbd::kOptionAbort) return;  // No error fits.
    if (length > nbd::kLongestOption || !receive_by(deadline, socket, length)) return;
    const std::string reply = encode(nbd::kOptionReplyMagic) + encode(option) +
                              encode(nbd::kErrorPolicy) +
                              encode(static_cast<uint32_t>(reason.size())) + std::string(reason);
    if (!send_at_once(socket, reply) || option == nbd::kOptionGo || option == nbd::kOptionStartTls)
      return;
  }
}

}  // namespace vdisk::nbdplugin
