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

size_t known_group_limit(const Options& options) {
  constexpr size_t kMost = 131072;
  return std::min(16 * options.open_groups, kMost);
}

}  // namespace vdisk::blockdev
