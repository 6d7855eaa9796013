#include "blockdev/catalog/disk_reports.h"

#include <algorithm>
#include <set>

#include "base/text.h"

namespace vdisk::blockdev {
namespace {

std::string describe_failed_sync(const std::string& disk, FailedSyncs::Outcome outcome) {
  using Outcome = FailedSyncs::Outcome;
  if (outcome == Outcome::kIntact) {
    return fmt::format(
        "disk {} had a failed sync, which its next flush will report; check the drive",
        quote(disk));
  }
  return fmt::format(
      "disk {0} {1} unflushed writes in a failed sync; mend the drive and stop the guest, and if "
      "this message stays, accept the loss with 'vdisk snapshot {2}@after-loss' and 'vdisk "
      "rollback {2}@after-loss'",
      quote(disk), outcome == Outcome::kLost ? "has lost" : "may have lost", disk);
}

using vdiskmap::DiskId;

uint64_t allocated(uint64_t size, uint64_t blocks) { return std::min(size, blocks * kBlockSize); }

}  // namespace

Info DiskReports::describe(const CatalogEntry& entry) {
  const auto& [disk, snapshot] = entry;
  Info info;
  info.id = {disk.id, entry.ref().snapshot,
             snapshot ? snapshot->generation : vdiskmap::Generation()};
  info.name = entry.ref().text();
  info.size = snapshot ? snapshot->size : disk.content.size;
  info.allocated = allocated(info.size, (snapshot ? snapshot->root : disk.content.root).blocks);
  info.created = snapshot ? snapshot->created : disk.created;
  info.attachments = attachments_.count(disk.id, info.id.snapshot);
  if (!snapshot) info.origin = disk.origin;
  if (snapshot) info.lineage = snapshot->lineage;
  info.settings = disk.settings;
  return info;
}

void DiskReports::add_snapshots(Info& disk, std::vector<vdiskmap::SnapshotRecord> snapshots) {
  CatalogEntry found;
  found.disk.id = disk.id.disk;
  found.disk.name = disk.name;
  disk.snapshots.reserve(snapshots.size());
  for (vdiskmap::SnapshotRecord& snapshot : snapshots) {
    found.snapshot = std::move(snapshot);
    disk.snapshots.push_back(describe(found));
  }
}

void DiskReports::add_remote_attachments(std::span<Info> infos) {
  std::map<std::pair<DiskId, std::string>, uint64_t> counts;
  for (const AttachmentInfo& other : owners_.remote_attachments())
    ++counts[{other.disk, other.snapshot}];
  const auto add = [&](Info& info) {
    if (const auto found = counts.find({info.id.disk, info.id.snapshot}); found != counts.end())
      info.attachments += found->second;
  };
  for (Info& info : infos) {
    add(info);
    std::ranges::for_each(info.snapshots, add);
  }
}

Result<std::vector<Info>> DiskReports::list() {
  std::vector<Info> disks;
  std::set<DiskId> ids;
  VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    if (disk.name.empty()) return Status();
    disks.push_back(describe({disk, {}}));
    ids.insert(disk.id);
    return Status();
  }));
  auto snapshots = VDISK_TRY(maps_.snapshots.list_all(ids));
  for (Info& disk : disks) add_snapshots(disk, std::move(snapshots[disk.id.disk]));
  std::ranges::sort(disks, {}, &Info::name);
  add_remote_attachments(disks);
  return disks;
}

Result<Info> DiskReports::stat(const Target& target) {
  const auto [lock, found] = VDISK_TRY(locks_.lock_and_find(target));
  Info info = describe(found);
  if (found.snapshot || found.disk.content.journal.empty()) return info;

  // Only the open disk knows what its journal has changed.
  OpenDisks::Handle handle(open_, found.disk.id);
  const auto disk = handle.disk(Takeover::kIfAbandoned);
  if (disk.is(Code::kBusy)) return info;
  const auto blocks = disk ? (*disk)->allocated_blocks() : Failure(disk.error());
  if (blocks) info.allocated = allocated(info.size, *blocks);
  if (!blocks) info.problem = blocks.error().message;
  return info;
}

Result<Info> DiskReports::info(const std::string& ref) {
  Info found = VDISK_TRY(stat(ref));
  if (found.id.snapshot.empty())
    add_snapshots(found, VDISK_TRY(maps_.snapshots.list(found.id.disk)));
  add_remote_attachments({&found, 1});
  return found;
}

std::vector<std::string> DiskReports::problems() {
  std::vector<std::string> lines;
  const auto add_line = [&](DiskId id, std::string_view state, const Error& error,
                            std::string_view advice) {
    const auto record = maps_.disks.get(id);
    lines.push_back(fmt::format("disk {} {}: {}; {}", quote(record ? record->name : ""), state,
                                error.message, advice));
  };
  for (const auto& [id, error] : open_.failures()) {
    add_line(id, "does not open", error,
             "if that lasts, roll it back or use 'vdisk clone --salvage'");
  }
  std::set<DiskId> failing;
  open_.for_each([&](DiskId id, Disk& disk) {
    if (const Status health = disk.health(); !health && !health.is(Code::kFenced)) {
      add_line(id, "takes no writes", health.error(), "mend the drive, then detach the disk");
      failing.insert(id);
    }
  });
  for (const auto& [id, outcome] : failed_syncs_.list()) {
    const auto record = maps_.disks.get(id);
    if (failing.contains(id) || !record || record->name.empty()) continue;
    lines.push_back(describe_failed_sync(record->name, outcome));
  }
  return lines;
}

}  // namespace vdisk::blockdev
