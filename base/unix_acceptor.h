#pragma once

#include <functional>
#include <string>
#include <thread>

#include "base/unique_fd.h"

namespace vdisk::inline base {

// Hands each connection of a listening Unix socket to `take`, on a thread of its own. While the
// process is out of descriptors, newcomers wait. Destroying it removes the socket at `path`.
class UnixAcceptor {
 public:
  UnixAcceptor(std::string path, UniqueFd listener, std::function<void(UniqueFd)> take);
  UnixAcceptor(const UnixAcceptor&) = delete;
  ~UnixAcceptor();

 private:
  void run(const std::stop_token& stop);

  const std::string path_;
  const UniqueFd listener_;
  const std::function<void(UniqueFd)> take_;
  std::jthread thread_;
};

}  // namespace vdisk::inline base
