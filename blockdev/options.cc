#include "blockdev/options.h"

#include <sys/resource.h>

#include <algorithm>

namespace vdisk::blockdev {

size_t open_group_limit(const Options& options) {
  rlimit files{};
  if (::getrlimit(RLIMIT_NOFILE, &files) != 0) return options.open_groups;
  return std::min<size_t>(options.open_groups, files.rlim_cur / 4);
}

}  // namespace vdisk::blockdev
