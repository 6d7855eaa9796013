// The open file of one replica of an extent group. The functions that read, write, scan and repair
// a group all take one.
#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "extentstore/group_format.h"

namespace vdisk::extentstore {

class DriveMonitor;

struct GroupFile {
  GroupIdentity identity;
  std::string path;
  std::unique_ptr<File> file;
  std::shared_ptr<DriveMonitor> monitor = {};  // Null if the file is not on a Drive.
};

}  // namespace vdisk::extentstore
