#include "base/unix_socket.h"

#include <sys/stat.h>
#include <sys/un.h>

#include <array>
#include <cerrno>
#include <cstring>

namespace vdisk::inline base {
namespace {

struct alignas(cmsghdr) Ancillary : std::array<char, CMSG_SPACE(sizeof(int))> {};

template <typename Call>
bool with_address(const std::string& path, const UniqueFd& fd, const Call& call) {
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  VDISK_CHECK(path.size() < sizeof address.sun_path);
  path.copy(address.sun_path, path.size());
  return fd && call(fd.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0;
}

msghdr message_of(iovec& part, Ancillary* ancillary) {
  msghdr message{};
  message.msg_iov = &part;
  message.msg_iovlen = 1;
  if (ancillary != nullptr) {
    message.msg_control = ancillary->data();
    message.msg_controllen = ancillary->size();
  }
  return message;
}

}  // namespace

Result<UniqueFd> listen_unix(const std::string& path, int type, const std::string& name) {
  ::unlink(path.c_str());
  UniqueFd fd(::socket(AF_UNIX, type | SOCK_CLOEXEC, 0));
  if (with_address(path, fd, ::bind) && ::chmod(path.c_str(), 0600) == 0 &&
      ::listen(fd.get(), SOMAXCONN) == 0) {
    return fd;
  }
  const int number = errno;
  return fail_errno(number, "cannot listen at " + name);
}

Result<UniqueFd> connect_unix(const std::string& path, int type, const std::string& name) {
  UniqueFd fd(::socket(AF_UNIX, type | SOCK_CLOEXEC, 0));
  if (with_address(path, fd, ::connect)) return fd;
  const int number = errno;
  return fail_errno(number, "cannot connect to " + name);
}

bool send_packet(int socket, std::string_view bytes, int descriptor) {
  iovec part{const_cast<char*>(bytes.data()), bytes.size()};
  Ancillary ancillary{};
  msghdr message = message_of(part, descriptor >= 0 ? &ancillary : nullptr);
  if (cmsghdr* const rights = CMSG_FIRSTHDR(&message)) {
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    rights->cmsg_len = CMSG_LEN(sizeof descriptor);
    std::memcpy(CMSG_DATA(rights), &descriptor, sizeof descriptor);
  }
  return TEMP_FAILURE_RETRY(::sendmsg(socket, &message, MSG_NOSIGNAL)) >= 0;
}

std::string_view receive_packet(int socket, std::span<char> buffer, UniqueFd* descriptor) {
  iovec part{buffer.data(), buffer.size()};
  Ancillary ancillary{};
  msghdr message = message_of(part, descriptor != nullptr ? &ancillary : nullptr);
  const ssize_t length = TEMP_FAILURE_RETRY(::recvmsg(socket, &message, MSG_CMSG_CLOEXEC));
  if (length <= 0) return {};
  if (const cmsghdr* rights = CMSG_FIRSTHDR(&message); rights && rights->cmsg_type == SCM_RIGHTS) {
    int fd = -1;
    std::memcpy(&fd, CMSG_DATA(rights), sizeof fd);
    descriptor->reset(fd);
  }
  return {buffer.data(), static_cast<size_t>(length)};
}

}  // namespace vdisk::inline base
