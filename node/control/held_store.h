// What the control calls act on, in the process that holds the store. The rows of the table in
// calls.cc use the public fields. The methods are the calls and checks that are too long for a row.
#pragma once

#include <string>

#include "node/control/control.h"
#include "node/folder/store_folder.h"
#include "node/health/monitor.h"
#include "node/store/node.h"

namespace vdisk::node {

// Thread-safe.
struct HeldStore {
  const StoreFolder& folder;
  Node& node;
  blockdev::Disks& disks;
  HealthMonitor& health;
  const bool is_serving;

  // These do what Control's members of the same names promise.
  StoreStatus status();
  Status import_image(const std::string& name, ImageSource& source);
  Status export_image(const std::string& ref, ImageSink& sink);
  Status receive(const std::string& name, blockdev::ReceiveMode mode, const ByteSource& source);

  // Fails with kBusy if a mount has the disk open. The catalog's own check is not enough, because a
  // mount has no attachment while the store passes from one process to another.
  Status check_not_mounted(const std::string& name);
};

}  // namespace vdisk::node
