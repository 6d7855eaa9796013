// Unix sockets. A `path` has at most 107 bytes, a `type` is such as SOCK_STREAM, and a `name` is
// for messages.
#pragma once

#include <sys/socket.h>

#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

// Replaces whatever is at `path`. Only its owner may connect.
Result<UniqueFd> listen_unix(const std::string& path, int type, const std::string& name);
Result<UniqueFd> connect_unix(const std::string& path, int type, const std::string& name);

// One packet, with a descriptor unless that is negative. False if the peer has gone.
[[nodiscard]] bool send_packet(int socket, std::string_view bytes, int descriptor = -1);
// Empty if the peer has gone. A descriptor that came along goes to `descriptor`, or is dropped.
std::string_view receive_packet(int socket, std::span<char> buffer, UniqueFd* descriptor = nullptr);

}  // namespace vdisk::inline base
