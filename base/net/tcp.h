// Parses, resolves and listens at TCP addresses.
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
  // Whether it is 0.0.0.0 or ::, which stand for every address of a machine.
  bool is_wildcard() const;
  uint16_t port() const;
  // Returns HOST:PORT, with a numeric host.
  std::string text() const;
};

// Fails with kInvalid unless `address` is HOST:PORT or [HOST]:PORT, with both parts. `what` is for
// the error message.
Status check_address(const std::string& address, std::string_view what);

// Like check_address(), but an empty host is allowed, and means every address.
Status check_listening_address(const std::string& address, std::string_view what);

// Resolves HOST:PORT or [HOST]:PORT to at least one address. An empty host means every address.
Result<std::vector<Address>> resolve(const std::string& host_and_port);

// Whether the host of HOST:PORT is a name that each machine may map to another address, unlike a
// numeric address or "localhost".
bool has_host_name(const std::string& host_and_port);

// The addresses of this machine's interfaces that other machines could reach, each with `port`.
Result<std::vector<Address>> network_addresses(uint16_t port);

// If the port of `address` is 0, the kernel chooses one, and `address` is updated.
Result<UniqueFd> listen_tcp(Address& address);

}  // namespace vdisk::inline base
