#include "base/net/port.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <cerrno>
#include <chrono>

#include "base/clock.h"

namespace vdisk::inline base {
namespace {

// Limits on connections that have sent nothing yet. When there are too many, the oldest is closed.
constexpr size_t kMostSilent = 128;
constexpr std::chrono::seconds kLongestWaitForByte{10};

struct SilentConnection {
  UniqueFd socket;
  Clock::Time since = Clock::system().now();
};

UniqueFd accept_from(const UniqueFd& listener) {
  UniqueFd socket(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
  const int on = 1;
  if (socket) ::setsockopt(socket.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  // The process is probably out of descriptors, so do not spin.
  if (!socket) Clock::system().sleep(std::chrono::milliseconds(10));
  return socket;
}

}  // namespace

Result<std::unique_ptr<Port>> Port::open(const std::string& address, Handler handler) {
  std::unique_ptr<Port> self(new Port(std::move(handler)));
  Status skipped;
  auto resolved = VDISK_TRY(resolve(address));
  for (Address& one : resolved) {
    auto listener = listen_tcp(one);
    // If another process has one of the addresses, peers could reach that process instead of this
    // one.
    if (listener.is(Code::kBusy)) return Failure(listener.error());
    if (!listener) skipped = Failure(listener.error());
    if (listener) self->listeners_.push_back(std::move(*listener));
  }
  if (self->listeners_.empty()) return Failure(skipped.error());
  self->stop_.reset(::eventfd(0, EFD_CLOEXEC));
  if (!self->stop_) return fail_errno(errno, "cannot listen");
  self->thread_ = std::thread([port = self.get()] { port->run(); });
  return self;
}

Port::~Port() {
  if (!thread_.joinable()) return;
  ::eventfd_write(stop_.get(), 1);
  thread_.join();
}

void Port::run() {
  for (std::vector<SilentConnection> silent;;) {
    std::vector<pollfd> polled{{stop_.get(), POLLIN, 0}};
    for (const SilentConnection& one : silent) polled.push_back({one.socket.get(), POLLIN, 0});
    for (const UniqueFd& listener : listeners_) polled.push_back({listener.get(), POLLIN, 0});
    ::poll(polled.data(), polled.size(), silent.empty() ? -1 : 1000);
    auto event = polled.begin();
    if (event++->revents != 0) return;

    for (auto& [socket, since] : silent) {
      if (event++->revents == 0) continue;
      if (char first = 0; ::recv(socket.get(), &first, 1, MSG_PEEK) == 1)
        handler_(first, std::move(socket));
      socket = {};
    }
    for (const UniqueFd& listener : listeners_) {
      if (event++->revents != 0) silent.push_back({accept_from(listener)});
    }
    const auto overdue = Clock::system().now() - kLongestWaitForByte;
    std::erase_if(silent,
                  [&](const SilentConnection& one) { return !one.socket || one.since < overdue; });
    while (silent.size() > kMostSilent) silent.erase(silent.begin());
  }
}

}  // namespace vdisk::inline base
