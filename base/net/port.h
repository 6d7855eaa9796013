// A node's one TCP port, which carries both gRPC and the data path's own protocol (see Socket).
// Connections are told apart by their first byte.
#pragma once

#include <functional>
#include <memory>
#include <thread>
#include <vector>

#include "base/net/tcp.h"

namespace vdisk::inline base {

class Port {
 public:
  // Called on the port's thread for each connection. The first byte is still unread, and the socket
  // is non-blocking.
  using Handler = std::function<void(char first, UniqueFd socket)>;

  static Result<std::unique_ptr<Port>> open(const std::string& address, Handler handler);
  Port(const Port&) = delete;
  ~Port();

 private:
  explicit Port(Handler handler) : handler_(std::move(handler)) {}
  void run();

  const Handler handler_;
  std::vector<UniqueFd> listeners_;
  UniqueFd stop_;
  std::thread thread_;
};

}  // namespace vdisk::inline base
