#pragma once

#include <fuse_lowlevel.h>

#include "fuse/file_io.h"
#include "fuse/folder.h"

namespace vdisk::fuse {

struct Mounted {
  node::Link& link;
  const Log& log;
  Folder folder;
  OpenFiles open_files;
};

// Their session's user data is a Mounted.
fuse_lowlevel_ops operations();

}  // namespace vdisk::fuse
