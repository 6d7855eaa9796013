#include "base/unix_acceptor.h"

#include <sys/socket.h>

#include <cerrno>
#include <chrono>

#include "base/clock.h"

namespace vdisk::inline base {

UnixAcceptor::UnixAcceptor(std::string path, UniqueFd listener,
                           std::function<void(UniqueFd)> handler)
    : path_(std::move(path)),
      listener_(std::move(listener)),
      handler_(std::move(handler)),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

UnixAcceptor::~UnixAcceptor() {
  ::unlink(path_.c_str());
  thread_.request_stop();
  ::shutdown(listener_.get(), SHUT_RDWR);
}

void UnixAcceptor::run(const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    UniqueFd socket(::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
    if (socket) {
      handler_(std::move(socket));
    } else if (errno != EINVAL) {  // EINVAL means that the listener has been shut down.
      Clock::system().sleep(std::chrono::milliseconds(10));
    }
  }
}

}  // namespace vdisk::inline base
