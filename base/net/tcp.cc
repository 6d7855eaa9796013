#include "base/net/tcp.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <netdb.h>
#include <netinet/in.h>

#include <absl/strings/numbers.h>
#include <algorithm>
#include <array>
#include <cerrno>
#include <charconv>
#include <chrono>
#include <cstring>
#include <memory>

#include "base/clock.h"
#include "base/text.h"

namespace vdisk::inline base {
namespace {

// The limit for one host name. nbdkit takes at most 16 listening sockets in all.
constexpr size_t kMaxAddresses = 8;

template <typename As>
As view(const Address& address) {
  As typed{};
  std::memcpy(&typed, &address.storage, sizeof typed);
  return typed;
}

Failure cannot_listen(const std::string& name, int number) {
  Failure failure = fail_errno(number, "cannot listen at " + name);
  if (number == EADDRINUSE) failure.value().code = Code::kBusy;
  return failure;
}

}  // namespace

bool Address::is_loopback() const {
  if (storage.ss_family == AF_INET)
    return ntohl(view<sockaddr_in>(*this).sin_addr.s_addr) >> 24 == 127;
  const in6_addr host = view<sockaddr_in6>(*this).sin6_addr;
  return std::memcmp(&host, &in6addr_loopback, sizeof host) == 0;
}

bool Address::is_wildcard() const {
  if (storage.ss_family == AF_INET) return view<sockaddr_in>(*this).sin_addr.s_addr == INADDR_ANY;
  const in6_addr host = view<sockaddr_in6>(*this).sin6_addr;
  return std::memcmp(&host, &in6addr_any, sizeof host) == 0;
}

uint16_t Address::port() const {
  return ntohs(storage.ss_family == AF_INET ? view<sockaddr_in>(*this).sin_port
                                            : view<sockaddr_in6>(*this).sin6_port);
}

std::string Address::text() const {
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  ::getnameinfo(reinterpret_cast<const sockaddr*>(&storage), length, host.data(), host.size(),
                port.data(), port.size(), NI_NUMERICHOST | NI_NUMERICSERV);
  return storage.ss_family == AF_INET ? fmt::format("{}:{}", host.data(), port.data())
                                      : fmt::format("[{}]:{}", host.data(), port.data());
}

Status check_address(const std::string& address, std::string_view what) {
  const size_t colon = std::min(address.rfind(':'), address.size());
  std::string_view host = std::string_view(address).substr(0, colon);
  const std::string port = address.substr(std::min(colon + 1, address.size()));
  const bool is_bracketed = host.size() > 2 && host.front() == '[' && host.back() == ']';
  if (is_bracketed) host = host.substr(1, host.size() - 2);
  const auto is_allowed = [&](unsigned char c) {
    return std::isalnum(c) != 0 || c == '.' || c == '-' || c == '_' || (c == ':' && is_bracketed);
  };
  // gRPC would mistake "unix" and "unix-abstract" for URI schemes.
  const bool is_host = !host.empty() && host.size() <= 253 &&
                       std::ranges::all_of(host, is_allowed) && host != "unix" &&
                       host != "unix-abstract";
  uint32_t number = 0;
  if (is_host && absl::SimpleAtoi(port, &number) && std::to_string(number) == port && number > 0 &&
      number <= 65535) {
    return {};
  }
  return fail(Code::kInvalid, "{} {} is not HOST:PORT", what, quote(address));
}

Status check_listening_address(const std::string& address, std::string_view what) {
  if (address.starts_with(':') && check_address("localhost" + address, what)) return {};
  return check_address(address, what);
}

Result<std::vector<Address>> resolve(const std::string& text) {
  const size_t colon = text.rfind(':');
  const std::string port = colon == std::string::npos ? "" : text.substr(colon + 1);
  uint16_t number = 0;
  const auto [end, error] = std::from_chars(port.data(), port.data() + port.size(), number);
  if (error != std::errc() || end != port.data() + port.size()) {
    return fail(Code::kInvalid, "address {} is not HOST:PORT; write it like 127.0.0.1:10809",
                quote(text));
  }
  std::string host = text.substr(0, colon);
  if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);

  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  hints.ai_flags = AI_PASSIVE | AI_NUMERICSERV;
  addrinfo* found = nullptr;
  errno = 0;
  if (const int failure =
          ::getaddrinfo(host.empty() ? nullptr : host.c_str(), port.c_str(), &hints, &found)) {
    // With no descriptor to read /etc/hosts by, glibc reports that the name is unknown.
    if (failure == EAI_MEMORY || errno == EMFILE || errno == ENFILE)
      return fail_errno(failure == EAI_MEMORY ? ENOMEM : errno, "cannot look up " + quote(host));
    return fail(Code::kNotFound, "cannot find host {}: {}; check its name", quote(host),
                ::gai_strerror(failure));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, ::freeaddrinfo);
  std::vector<Address> addresses;
  for (; found != nullptr && addresses.size() < kMaxAddresses; found = found->ai_next) {
    Address address{{}, found->ai_addrlen};
    std::memcpy(&address.storage, found->ai_addr, found->ai_addrlen);
    std::erase_if(addresses, [&](const Address& other) { return other.text() == address.text(); });
    addresses.push_back(address);
  }
  return addresses;
}

bool has_host_name(const std::string& text) {
  const std::string host = text.substr(0, text.rfind(':'));
  in_addr numeric{};
  return !host.starts_with('[') && ::inet_aton(host.c_str(), &numeric) == 0 &&
         !host.starts_with("localhost") && !host.ends_with("localhost");
}

Result<std::vector<Address>> network_addresses(uint16_t port) {
  ifaddrs* found = nullptr;
  if (::getifaddrs(&found) != 0) return fail_errno(errno, "cannot list this machine's addresses");
  const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owner(found, ::freeifaddrs);
  std::vector<Address> addresses;
  for (; found != nullptr; found = found->ifa_next) {
    const int family = found->ifa_addr != nullptr ? found->ifa_addr->sa_family : AF_UNSPEC;
    if (family != AF_INET && family != AF_INET6) continue;
    Address address;
    address.length = family == AF_INET ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
    std::memcpy(&address.storage, found->ifa_addr, address.length);
    static_assert(offsetof(sockaddr_in, sin_port) == offsetof(sockaddr_in6, sin6_port));
    reinterpret_cast<sockaddr_in*>(&address.storage)->sin_port = htons(port);
    const bool is_link_local = family == AF_INET6 && view<sockaddr_in6>(address).sin6_scope_id != 0;
    if (!address.is_loopback() && !is_link_local) addresses.push_back(address);
  }
  return addresses;
}

Result<UniqueFd> listen_tcp(Address& address) {
  const std::string name = address.text();
  auto* const generic = reinterpret_cast<sockaddr*>(&address.storage);
  UniqueFd fd(::socket(generic->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (!fd) return cannot_listen(name, errno);
  const int on = 1;
  ::setsockopt(fd.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (generic->sa_family == AF_INET6) ::setsockopt(fd.get(), SOL_IPV6, IPV6_V6ONLY, &on, sizeof on);
  // A server that was just killed may have the port a moment longer.
  for (int tries = 200; ::bind(fd.get(), generic, address.length) != 0; --tries) {
    if (errno != EADDRINUSE || tries == 0) return cannot_listen(name, errno);
    Clock::system().sleep(std::chrono::milliseconds(10));
  }
  if (::listen(fd.get(), SOMAXCONN) != 0 ||
      ::getsockname(fd.get(), generic, &address.length) != 0) {
    return cannot_listen(name, errno);
  }
  return fd;
}

}  // namespace vdisk::inline base
