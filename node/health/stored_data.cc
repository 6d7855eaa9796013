#include "node/health/stored_data.h"

#include <absl/container/flat_hash_set.h>

#include <ctime>
#include <map>

#include "base/text.h"

namespace vdisk::node {
namespace {

using blockdev::FailedReads;
using extentstore::Drive;
using GroupsOnDrives = std::map<GroupId, const Drive*>;

// kNotFound if the disk or snapshot has been deleted.
Status read_again(blockdev::Disks& disks, const std::string& ref, const FailedReads::Read& read) {
  const auto read_from = [&](auto& image) -> Status {
    const uint64_t end = std::min(read.offset + read.length, image.size());
    std::string buffer;
    for (uint64_t at = read.offset; at < end; at += buffer.size()) {
      buffer.resize(std::min(kMiB, end - at));
      VDISK_TRY(image.read(at, buffer));
    }
    return {};
  };
  if (read.snapshot.empty()) return disks.access.with_disk(read.disk, read_from);
  const auto snapshot = VDISK_TRY(disks.access.attach_frozen(ref));
  return read_from(*snapshot);
}

// The groups in the map that a working drive should have and does not list. Some are only being
// made or removed.
Result<GroupsOnDrives> find_unlisted(Node& node, StoreStatus& status) {
  std::map<DriveId, std::pair<const Drive*, absl::flat_hash_set<uint64_t>>> listed;
  for (const Drive* drive : node.seams().groups.local_space().drives().all()) {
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
  VDISK_TRY(node.maps().groups.for_each([&](GroupId id, const vdiskmap::GroupRecord& record) {
    for (const vdiskmap::Replica& replica : record.replicas) {
      const auto found = listed.find(replica.drive);
      if (found != listed.end() && !found->second.second.contains(id.value))
        unlisted[id] = found->second.first;
    }
    return Status();
  }));
  return unlisted;
}

// Those of the `unlisted` that a journal or an extent names. gc removes a file only after the last
// such name, so a file that is absent while it is named is lost.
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
  // A new group has had time to get its file, and then to be named.
  std::erase_if(
      lost, [](const auto& entry) { return entry.second->has_group(entry.first).value_or(true); });
  return lost;
}

}  // namespace

StoreStatus check_failed_reads(Node& node) {
  StoreStatus status;
  blockdev::Disks& disks = node.disks();
  FailedReads& failed = disks.attachments.failed_reads();
  const std::vector<FailedReads::Read> reads = failed.list();
  if (reads.empty() || !node.has_metadata_quorum()) return status;
  std::string reported;
  for (const FailedReads::Read& read : reads) {
    const auto disk = node.maps().disks.get(read.disk);
    if (!disk && !disk.is(Code::kNotFound)) continue;
    const std::string ref = vdiskmap::Ref{disk ? disk->name : "", read.snapshot}.text();
    if (disk && ref == reported) continue;
    const Status again = disk && !disk->name.empty() ? read_again(disks, ref, read) : Status();
    // A disk that another node has is that node's to report.
    if (again || again.is(Code::kNotFound) || again.is(Code::kBusy)) failed.forget(read);
    if (!FailedReads::is_damage(again)) continue;
    reported = ref;
    status.add_problem(Cause::kDamage,
                       fmt::format("a read of {} at offset {} met damage: {}; 'vdisk scrub' says "
                                   "how far it goes",
                                   quote(ref), read.offset, again.error().message));
  }
  return status;
}

StoreStatus GroupFileCheck::run() {
  constexpr std::chrono::milliseconds kNegligible{20};
  if (node_.cluster() != nullptr || std::chrono::steady_clock::now() < next_look_) return last_;
  const auto cpu_before = thread_cpu_time();
  StoreStatus status;
  const auto unlisted = find_unlisted(node_, status);
  const auto lost = unlisted ? find_lost(node_.maps(), *unlisted) : unlisted;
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
    next_look_ = std::chrono::steady_clock::now() + 100 * cost;
  return last_ = status;
}

}  // namespace vdisk::node
