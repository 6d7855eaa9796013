#include "cli/commands.h"
#include "cli/report.h"
#include "fuse/mount.h"

namespace vdisk::cli {

Status mount(const Arguments& arguments) {
  return fuse::mount(arguments.store, arguments.path, warn);
}

}  // namespace vdisk::cli
