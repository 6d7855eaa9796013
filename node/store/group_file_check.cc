#include "node/store/group_file_check.h"

#include <absl/container/flat_hash_set.h>

#include <map>

#include "base/text.h"

namespace vdisk::node {
namespace {

using extentstore::Drive;
using GroupsOnDrives = std::map<GroupId, const Drive*>;

// Returns the groups that the map places on a working drive, and whose files that drive does not
// list. Some of them are not lost, but only being made or removed.
Result<GroupsOnDrives> find_unlisted(vdiskmap::Maps& maps, extentstore::Drives& drives,
                                     StoreStatus& status) {
  std::map<DriveId, std::pair<const Drive*, absl::flat_hash_set<uint64_t>>> listed;
  for (const Drive* drive : drives.all()) {
    if (!drive->health()) continue;
    const auto files = drive->list_groups();
    if (!files) {
      status.add_problem(files.is(Code::kExhausted) ? Cause::kResources : Cause::kDrive,
                         files.error().message);
      continue;
    }
    auto& [owner, ids] = listed[drive->id()];
    owner = drive;
    for (const auto& [path, id] : *files) ids.insert(id.value);
  }
  GroupsOnDrives unlisted;
  VDISK_TRY(maps.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    for (const vdiskmap::Replica& replica : record.replicas) {
      const auto found = listed.find(replica.drive);
      if (found != listed.end() && !found->second.second.contains(id.value))
        unlisted[id] = found->second.first;
    }
    return Status();
  }));
  return unlisted;
}

// Returns the groups of `unlisted` that a journal or an extent names. gc removes a file only after
// the last such name has gone, so a file that is absent while it is named is lost.
Result<GroupsOnDrives> find_lost(vdiskmap::Maps& maps, GroupsOnDrives unlisted) {
  std::erase_if(unlisted, [](const auto& entry) {
    return entry.second->has_group(entry.first).value_or(true);
  });
  GroupsOnDrives lost;
  const auto note_named = [&](GroupId id) { lost.insert(unlisted.extract(id)); };
  if (unlisted.empty()) return lost;
  VDISK_TRY(maps.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    for (const vdiskmap::JournalGroup& part : disk.content.journal) note_named(part.group);
    return Status();
  }));
  VDISK_TRY(maps.extents.for_each([&](vdiskmap::ExtentId, const vdiskmap::StoredExtent& found) {
    note_named(found.extent.group);
    return Status();
  }));
  // A new group may have got its file, and then been named, since the first look.
  std::erase_if(
      lost, [](const auto& entry) { return entry.second->has_group(entry.first).value_or(true); });
  return lost;
}

}  // namespace

StoreStatus GroupFileCheck::run() {
  constexpr std::chrono::milliseconds kNegligible{20};
  if (clock_.now() < next_look_) return last_;
  const auto cpu_before = thread_cpu_time();
  StoreStatus status;
  const auto unlisted = find_unlisted(maps_, drives_, status);
  const auto lost = unlisted ? find_lost(maps_, *unlisted) : unlisted;
  if (!lost) status.add_problem(Cause::kMetadata, lost.error().message);
  if (lost && !lost->empty()) {
    const auto& [id, drive] = *lost->begin();
    status.add_problem(
        Cause::kDamage,
        fmt::format("the file of extent group {} is missing from drive {}{}; put it back, or see "
                    "with 'vdisk scrub' what is lost",
                    format_id(id.value), quote(drive->folder()),
                    lost->size() > 1 ? fmt::format(", and {} more", lost->size() - 1) : ""));
  }
  if (const auto cost = thread_cpu_time() - cpu_before; cost > kNegligible)
    next_look_ = clock_.now() + 100 * cost;
  return last_ = status;
}

}  // namespace vdisk::node
