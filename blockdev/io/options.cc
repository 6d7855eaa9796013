#include "blockdev/io/options.h"

#include <sys/resource.h>

#include <algorithm>

namespace vdisk::blockdev {

size_t open_group_limit(const Options& options) {
  rlimit files{};
  if (::getrlimit(RLIMIT_NOFILE, &files) != 0) return options.open_groups;
  return open_group_limit(options, files.rlim_cur);
}

size_t open_group_limit(const Options& options, uint64_t descriptors) {
  return std::min<uint64_t>(options.open_groups, descriptors / 4);
}

}  // namespace vdisk::blockdev
