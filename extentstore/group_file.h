#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "extentstore/group_format.h"

namespace vdisk::extentstore {

class DriveMonitor;

// One copy of an extent group, open.
struct GroupFile {
  GroupIdentity identity;
  std::string path;
  std::unique_ptr<File> file;
  std::shared_ptr<DriveMonitor> monitor = {};  // Of its drive, if it is on one.
};

}  // namespace vdisk::extentstore
