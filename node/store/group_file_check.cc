#include "node/store/group_file_check.h"

#include <algorithm>

#include "base/text.h"

namespace vdisk::node {
namespace {

using extentstore::Drive;
using GroupsOnDrives = std::map<GroupId, const Drive*>;

// Returns the groups that the map places on a working drive, and whose files that drive does not
// list. Some of them are not lost, but only being made or removed.
Result<GroupsOnDrives> find_unlisted(vdiskmap::Maps& maps, extentstore::Drives& drives,
                                     StoreStatus& status) {
  std::map<DriveId, std::pair<const Drive*, std::vector<GroupId>>> listed;
  for (const Drive* drive : drives.all()) {
    if (!drive->health()) continue;
    auto files = drive->list_group_ids();
    if (!files) {
      status.add_problem(files.is(Code::kExhausted) ? Cause::kResources : Cause::kDrive,
                         files.error().message);
      continue;
    }
    listed[drive->id()] = {drive, std::move(*files)};
  }
  GroupsOnDrives unlisted;
  VDISK_TRY(maps.groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    for (const vdiskmap::Replica& replica : record.replicas) {
      const auto found = listed.find(replica.drive);
      if (found == listed.end()) continue;
      const auto& [drive, ids] = found->second;
      if (!std::binary_search(ids.begin(), ids.end(), id)) unlisted[id] = drive;
    }
    return Status();
  }));
  return unlisted;
}

Result<bool> is_named_by_indexed_extent(vdiskmap::Maps& maps, GroupId group) {
  constexpr size_t kAtOnce = 256;
  const std::vector<vdiskmap::ExtentId> ids = VDISK_TRY(maps.group_index.list(group));
  for (size_t at = 0; at < ids.size(); at += kAtOnce) {
    const auto extents = VDISK_TRY(
        maps.extents.fetch_all(std::span(ids).subspan(at, std::min(kAtOnce, ids.size() - at))));
    for (const auto& [id, found] : extents) {
      if (found.extent.group == group) return true;
    }
  }
  return false;
}

}  // namespace

// Drops the groups that have got their file, or have left the map.
void GroupFileCheck::drop_settled(GroupsOnDrives& unlisted) {
  std::erase_if(unlisted, [&](const auto& entry) {
    return entry.second->has_group(entry.first).value_or(true) ||
           maps_.groups.get(entry.first).is(Code::kNotFound);
  });
}

// Returns the groups of `unlisted` that a journal or an extent names. gc removes a file only after
// the last such name has gone, so a file that is absent while it is named is lost.
Result<GroupsOnDrives> GroupFileCheck::find_lost(GroupsOnDrives unlisted) {
  drop_settled(unlisted);
  GroupsOnDrives lost;
  if (unlisted.empty()) return lost;
  const bool has_index = VDISK_TRY(maps_.format.get()) == vdiskmap::Format::kVersion2;
  // Without the index all extents must be read. A group that is being made or removed lacks its
  // file only for a moment, so waiting for that to pass is much cheaper.
  const auto is_new = [&](const auto& entry) { return !last_absent_.contains(entry.first); };
  for (int waits = 0; !has_index && waits < 10 && std::ranges::any_of(unlisted, is_new); ++waits) {
    clock_.sleep(std::chrono::milliseconds(50));
    drop_settled(unlisted);
  }
  last_absent_ = unlisted;
  if (unlisted.empty()) return lost;

  const auto note_named = [&](GroupId id) { lost.insert(unlisted.extract(id)); };
  VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    for (const vdiskmap::JournalGroup& part : disk.content.journal) note_named(part.group);
    return Status();
  }));
  if (has_index) {
    for (const auto& [id, drive] : unlisted) {
      if (VDISK_TRY(is_named_by_indexed_extent(maps_, id))) lost.emplace(id, drive);
    }
  } else if (!unlisted.empty()) {
    VDISK_TRY(maps_.extents.for_each([&](vdiskmap::ExtentId, const vdiskmap::StoredExtent& found) {
      note_named(found.extent.group);
      return Status();
    }));
  }
  // A new group may have got its file, and then been named, since the first look.
  drop_settled(lost);
  return lost;
}

StoreStatus GroupFileCheck::run() {
  constexpr std::chrono::milliseconds kNegligible{20};
  if (clock_.now() < next_look_) return last_;
  const auto cpu_before = thread_cpu_time();
  StoreStatus status;
  const auto unlisted = find_unlisted(maps_, drives_, status);
  const auto lost = unlisted ? find_lost(*unlisted) : unlisted;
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
    next_look_ = clock_.now() + (status.problems.empty() ? 1000 : 100) * cost;
  return last_ = status;
}

}  // namespace vdisk::node
