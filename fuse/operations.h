// The table of libfuse's callbacks, and the state that they share.
#pragma once

#include <fuse_lowlevel.h>

#include "fuse/file_io.h"
#include "fuse/folder.h"

namespace vdisk::fuse {

struct MountState {
  node::Link& link;
  const Log& log;
  Folder folder;
  OpenFiles open_files;
};

// Returns the callbacks. The user data of the libfuse session that runs them must be a MountState.
fuse_lowlevel_ops operations();

}  // namespace vdisk::fuse
