#pragma once

#include <atomic>
#include <list>
#include <memory>
#include <thread>

#include "node/control.h"
#include "node/store_folder.h"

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
  void accept_clients();

  const std::string path_;
  const UniqueFd listener_;
  Control& control_;
  std::list<Client> clients_;  // The accepting thread's, while it runs.
  std::jthread accepting_;
};

}  // namespace vdisk::node
