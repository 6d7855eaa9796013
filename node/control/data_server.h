// The server at STORE/data.sock, with a thread for each connection. See data_protocol.h.
#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <optional>
#include <thread>

#include "base/unix_acceptor.h"
#include "node/control/control.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// Offers a Control's devices to other processes. Destroying it drops their connections.
class DataServer {
 public:
  // The caller holds the store. `folder` and `control` must outlive the server.
  static Result<std::unique_ptr<DataServer>> start(const StoreFolder& folder, Control& control);
  DataServer(const DataServer&) = delete;
  ~DataServer();

 private:
  struct Client {
    UniqueFd socket;
    std::atomic<bool> gone = false;
    std::jthread thread;
  };

  DataServer(std::string path, UniqueFd listener, Control& control);
  void accept_client(UniqueFd socket);
  Status start_session(UniqueFd& socket);

  Control& control_;
  std::list<Client> clients_;  // Only the acceptor's thread uses this, until that thread ends.
  std::optional<UnixAcceptor> acceptor_;
};

}  // namespace vdisk::node
