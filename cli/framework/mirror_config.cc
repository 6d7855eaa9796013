#include "cli/framework/mirror_config.h"

#include <set>

#include "base/size.h"
#include "cli/framework/remote_store.h"
#include "vdiskmap/names.h"
#include "vdiskmap/snapshot_catalog.h"

namespace vdisk::cli {

Status check_mirror(const MirrorConfig& mirror) {
  constexpr size_t kLongestName = 64;
  constexpr size_t kMostDisks = vdiskmap::SnapshotCatalog::kMaxAtOnce;
  VDISK_TRY(vdiskmap::check_name(mirror.name));
  if (mirror.name.size() > kLongestName)
    return fail(Code::kInvalid, "a mirror's name has at most {} characters", kLongestName);
  VDISK_TRY(RemoteStore::make(mirror.command, mirror.timeout));
  VDISK_TRY(parse_seconds(mirror.every));
  for (const std::string& disk : mirror.disks) VDISK_TRY(vdiskmap::check_name(disk));
  const size_t count = std::set(mirror.disks.begin(), mirror.disks.end()).size();
  if (count > 0 && count <= kMostDisks && count == mirror.disks.size()) return {};
  return fail(Code::kInvalid, "give a mirror 1 to {} disks, each once", kMostDisks);
}

}  // namespace vdisk::cli
