// The accept loop of a Unix socket.
#pragma once

#include <functional>
#include <string>
#include <thread>

#include "base/unique_fd.h"

namespace vdisk::inline base {

// Accepts connections on a thread of its own, and passes each to `handler` on that thread. While
// the process is out of descriptors, new connections wait in the backlog. The destructor removes
// the socket at `path`.
class UnixAcceptor {
 public:
  UnixAcceptor(std::string path, UniqueFd listener, std::function<void(UniqueFd)> handler);
  UnixAcceptor(const UnixAcceptor&) = delete;
  ~UnixAcceptor();

 private:
  void run(const std::stop_token& stop);

  const std::string path_;
  const UniqueFd listener_;
  const std::function<void(UniqueFd)> handler_;
  std::jthread thread_;
};

}  // namespace vdisk::inline base
