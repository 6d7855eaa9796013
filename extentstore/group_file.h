#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "extentstore/group_format.h"

namespace vdisk::extentstore {

// One copy of an extent group, open.
struct GroupFile {
  GroupIdentity identity;
  std::string path;
  std::unique_ptr<File> file;
};

}  // namespace vdisk::extentstore
