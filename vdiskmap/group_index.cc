#include "vdiskmap/group_index.h"

#include <algorithm>

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

// This keeps an entry far below the metastore's limit on a value.
constexpr size_t kMostInOneEntry = 32768;

}  // namespace

Status GroupIndex::add(GroupId group, std::vector<ExtentId> extents, Batch& batch) {
  std::ranges::sort(extents);
  for (size_t first = 0; first < extents.size(); first += kMostInOneEntry) {
    records::GroupExtents message;
    uint64_t last = 0;
    for (size_t i = first; i < std::min(extents.size(), first + kMostInOneEntry); ++i)
      message.add_steps(extents[i].value - std::exchange(last, extents[i].value));
    const uint64_t id = VDISK_TRY(ids_.next_number());
    VDISK_TRY(batch.add(metastore::Mutation::create_first(keys::of_group_extents(group, id),
                                                          encode_record(message))));
  }
  return {};
}

Result<std::vector<ExtentId>> GroupIndex::list(GroupId group) {
  std::vector<ExtentId> extents;
  VDISK_TRY(store_.for_each(keys::with_id(keys::kGroupExtents, group.value),
                            [&](const metastore::Entry& entry) -> Status {
                              const auto message =
                                  VDISK_TRY(decode_record<records::GroupExtents>(entry));
                              uint64_t last = 0;
                              for (const uint64_t step : message.steps())
                                extents.push_back({last += step});
                              return {};
                            }));
  std::ranges::sort(extents);
  extents.erase(std::unique(extents.begin(), extents.end()), extents.end());
  return extents;
}

Status GroupIndex::remove(GroupId group) {
  Batch removals(store_, Batch::Conflicts::kSkip);
  VDISK_TRY(store_.for_each(
      keys::with_id(keys::kGroupExtents, group.value), [&](const metastore::Entry& entry) {
        return removals.add(metastore::Mutation::remove(entry.key, entry.version));
      }));
  return removals.flush();
}

}  // namespace vdisk::vdiskmap
