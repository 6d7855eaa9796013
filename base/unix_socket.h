// Unix sockets. In these functions `path` has at most 107 bytes, `type` is a socket type such as
// SOCK_STREAM, and `name` is for error messages.
#pragma once

#include <sys/socket.h>

#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

// Replaces whatever is at `path`. Only the socket's owner may connect.
Result<UniqueFd> listen_unix(const std::string& path, int type, const std::string& name);
Result<UniqueFd> connect_unix(const std::string& path, int type, const std::string& name);

// Sends one packet, and passes `descriptor` along unless it is negative. Returns false if the peer
// has gone.
[[nodiscard]] bool send_packet(int socket, std::string_view bytes, int descriptor = -1);
// Receives one packet, which is empty if the peer has gone. A descriptor that came with it goes to
// `descriptor`, or is closed if that is null.
std::string_view receive_packet(int socket, std::span<char> buffer, UniqueFd* descriptor = nullptr);

}  // namespace vdisk::inline base
