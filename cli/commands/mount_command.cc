#include "cli/commands/advice.h"
#include "cli/commands/commands.h"
#include "fuse/mount.h"

namespace vdisk::cli {

Status mount(const Arguments& arguments) {
  VDISK_TRY(check_not_kept_by_a_store(arguments.path));
  return fuse::mount(arguments.store, arguments.path, VDISK_TRY(options_of(arguments)));
}

}  // namespace vdisk::cli
