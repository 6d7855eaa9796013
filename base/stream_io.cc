#include "base/stream_io.h"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>

namespace vdisk::inline base {
namespace {

// After a read or write has failed with the errno `number`, this waits until it is worth repeating,
// or else returns the error. EAGAIN can happen on any descriptor that we inherit.
Status wait_to_retry(int number, pollfd wanted, std::string_view name, IdleTimeout timeout) {
  const auto limit = static_cast<int>(std::min<int64_t>(timeout.count(), INT_MAX));
  if (number == EAGAIN && ::poll(&wanted, 1, limit) == 0)
    return fail(Code::kUnavailable, "{} has stood still for {} s", name, limit / 1000);
  if (number == EAGAIN || number == EINTR) return {};
  return fail_errno(number,
                    fmt::format("cannot {} {}", wanted.events == POLLIN ? "read" : "write", name));
}

}  // namespace

Result<size_t> read_all(int fd, std::span<char> buffer, std::string_view name,
                        IdleTimeout timeout) {
  size_t done = 0;
  while (done < buffer.size()) {
    const ssize_t moved = ::read(fd, &buffer[done], buffer.size() - done);
    if (moved == 0) break;
    if (moved > 0) {
      done += moved;
    } else {
      VDISK_TRY(wait_to_retry(errno, {fd, POLLIN, 0}, name, timeout));
    }
  }
  return done;
}

Status write_all(int fd, std::string_view bytes, std::string_view name, IdleTimeout timeout) {
  while (!bytes.empty()) {
    const ssize_t moved = ::write(fd, bytes.data(), bytes.size());
    if (moved > 0) {
      bytes.remove_prefix(moved);
    } else {
      VDISK_TRY(wait_to_retry(moved == 0 ? ENOSPC : errno, {fd, POLLOUT, 0}, name, timeout));
    }
  }
  return {};
}

}  // namespace vdisk::inline base
