#include "base/stream_io.h"

#include <poll.h>
#include <unistd.h>

#include <cerrno>

namespace vdisk::inline base {
namespace {

// A descriptor that we inherit may be non-blocking.
bool should_retry(int number, pollfd wanted) {
  if (number == EAGAIN) ::poll(&wanted, 1, -1);
  return number == EAGAIN || number == EINTR;
}

}  // namespace

Result<size_t> read_all(int fd, std::span<char> buffer, std::string_view name) {
  size_t done = 0;
  while (done < buffer.size()) {
    const ssize_t moved = ::read(fd, &buffer[done], buffer.size() - done);
    if (moved == 0) break;
    if (moved > 0) {
      done += moved;
    } else if (const int number = errno; !should_retry(number, {fd, POLLIN, 0})) {
      return fail_errno(number, fmt::format("cannot read {}", name));
    }
  }
  return done;
}

Status write_all(int fd, std::string_view bytes, std::string_view name) {
  while (!bytes.empty()) {
    const ssize_t moved = ::write(fd, bytes.data(), bytes.size());
    if (moved > 0) {
      bytes.remove_prefix(moved);
    } else if (const int number = moved == 0 ? ENOSPC : errno;
               !should_retry(number, {fd, POLLOUT, 0})) {
      return fail_errno(number, fmt::format("cannot write {}", name));
    }
  }
  return {};
}

}  // namespace vdisk::inline base
