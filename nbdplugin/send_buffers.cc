#include "nbdplugin/send_buffers.h"

#include <absl/strings/numbers.h>
#include <sys/socket.h>

#include "base/file_system.h"

namespace vdisk::nbdplugin {
namespace {

int option_of(int fd, int name) {
  int value = -1;
  socklen_t size = sizeof value;
  ::getsockopt(fd, SOL_SOCKET, name, &value, &size);
  return value;
}

}  // namespace

// nbdkit does not tell a plugin which socket is a connection's, and the listener's size is not
// inherited.
void widen_send_buffers() {
  constexpr int kBytes = 2 << 20;
  const auto names = make_posix_file_system()->list("/proc/self/fd");
  if (!names) return;
  for (const std::string& name : *names) {
    int fd = -1;
    if (absl::SimpleAtoi(name, &fd) && option_of(fd, SO_DOMAIN) == AF_UNIX &&
        option_of(fd, SO_TYPE) == SOCK_STREAM) {
      ::setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &kBytes, sizeof kBytes);
    }
  }
}

}  // namespace vdisk::nbdplugin
