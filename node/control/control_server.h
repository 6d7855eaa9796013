// The gRPC server at STORE/control.sock. control.proto defines its service.
#pragma once

#include <memory>

#include "node/control/control.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// Offers a Control to other processes. Destroying it cancels their calls.
class ControlServer {
 public:
  // The caller holds the store. `folder` and `control` must outlive the server.
  static Result<std::unique_ptr<ControlServer>> start(const StoreFolder& folder, Control& control);

  virtual ~ControlServer() = default;

  // Returns once no client has a session. From then on, new sessions are refused.
  virtual void drain() = 0;
};

}  // namespace vdisk::node
