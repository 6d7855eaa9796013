#include "blockdev/catalog/validation.h"

#include <set>

#include "base/text.h"

namespace vdisk::blockdev {

Status check_size(uint64_t size) {
  if (size <= vdiskmap::kMaxDiskSize) return {};
  return fail(Code::kInvalid, "{} bytes is too large: a disk has at most {}", size,
              format_size(vdiskmap::kMaxDiskSize));
}

Status check_settings(const vdiskmap::SettingsChange& change) {
  constexpr size_t kMostRules = 8;
  constexpr uint32_t kMostKept = 10000;
  if (change.bandwidth > 0 && change.bandwidth < kBlockSize)
    return fail(Code::kInvalid, "a bandwidth is at least 4K bytes a second; write such as 100M");
  std::set<std::chrono::seconds> periods;
  for (const auto& [every, keep] :
       change.schedule.value_or(std::vector<vdiskmap::SnapshotRule>())) {
    if (every.count() < 1 || every.count() > UINT32_MAX || keep < 1 || keep > kMostKept ||
        !periods.insert(every).second || periods.size() > kMostRules) {
      return fail(Code::kInvalid,
                  "give up to {} different periods, and keep 1 to {} snapshots of each", kMostRules,
                  kMostKept);
    }
  }
  return {};
}

}  // namespace vdisk::blockdev
