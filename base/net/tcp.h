#pragma once

#include <sys/socket.h>

#include <string>
#include <vector>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

struct Address {
  sockaddr_storage storage{};
  socklen_t length = 0;

  bool is_loopback() const;
  // 0.0.0.0 or ::, which stands for every address of a machine.
  bool is_wildcard() const;
  uint16_t port() const;
  // HOST:PORT.
  std::string text() const;
};

// kInvalid unless it is HOST:PORT or [HOST]:PORT, with both parts. `what` is for the message.
Status check_address(const std::string& address, std::string_view what);

// The same, but the host may be empty, for every address.
Status check_listening_address(const std::string& address, std::string_view what);

// HOST:PORT or [HOST]:PORT; an empty host means every address. Gives at least one.
Result<std::vector<Address>> resolve(const std::string& host_and_port);

// Whether the host of HOST:PORT is a name that each machine may map to another address, unlike a
// numeric address or "localhost".
bool has_host_name(const std::string& host_and_port);

// The addresses of this machine's interfaces that other machines could reach, each with `port`.
Result<std::vector<Address>> network_addresses(uint16_t port);

// Fills in the port, if it was 0.
Result<UniqueFd> listen_tcp(Address& address);

}  // namespace vdisk::inline base
