#include "cli/commands.h"
#include "fuse/mount.h"

namespace vdisk::cli {

Status mount(const Arguments& arguments) {
  return fuse::mount(arguments.store, arguments.path, VDISK_TRY(options_of(arguments)));
}

}  // namespace vdisk::cli
