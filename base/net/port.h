// A node's one TCP port. Connections to it are told apart by their first byte.
#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "base/net/tcp.h"

namespace vdisk::inline base {

class Port {
 public:
  // Called on the port's thread, with the byte still unread and a socket that does not block.
  using Take = std::function<void(char first, UniqueFd socket)>;

  static Result<std::unique_ptr<Port>> open(const std::string& address, Take take);
  Port(const Port&) = delete;
  ~Port();

 private:
  explicit Port(Take take) : take_(std::move(take)) {}
  void run();

  const Take take_;
  std::vector<UniqueFd> listeners_;
  UniqueFd stop_;
  std::thread thread_;
};

}  // namespace vdisk::inline base
