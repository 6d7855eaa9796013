// The calls of Disks that only report.
#include <algorithm>
#include <set>

#include "base/text.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::blockdev {
namespace {

// One line, with the next step.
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

Info Disks::describe(const Found& found) {
  const auto& [disk, snapshot] = found;
  Info info;
  info.id = {disk.id, found.ref().snapshot,
             snapshot ? snapshot->generation : vdiskmap::Generation()};
  info.name = found.ref().text();
  info.size = snapshot ? snapshot->size : disk.content.size;
  info.allocated = allocated(info.size, (snapshot ? snapshot->root : disk.content.root).blocks);
  info.created = snapshot ? snapshot->created : disk.created;
  info.attachments = open_.attachments(disk.id, info.id.snapshot);
  if (!snapshot) info.origin = disk.origin;
  if (snapshot) info.lineage = snapshot->lineage;
  info.settings = disk.settings;
  return info;
}

Status Disks::add_snapshots(Info& disk) {
  Found found;
  found.disk.id = disk.id.disk;
  found.disk.name = disk.name;
  auto snapshots = VDISK_TRY(context_.maps.snapshots.list(disk.id.disk));
  for (vdiskmap::SnapshotRecord& snapshot : snapshots) {
    found.snapshot = std::move(snapshot);
    disk.snapshots.push_back(describe(found));
  }
  return {};
}

void Disks::count_attachments_elsewhere(std::span<Info> infos) {
  std::map<std::pair<DiskId, std::string>, uint64_t> counts;
  for (const Others::Attached& other : context_.others.attachments())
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

Result<std::vector<Info>> Disks::list() {
  std::vector<Info> disks;
  VDISK_TRY(context_.maps.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    return disk.name.empty() ? Status() : add_snapshots(disks.emplace_back(describe({disk, {}})));
  }));
  std::ranges::sort(disks, {}, &Info::name);
  count_attachments_elsewhere(disks);
  return disks;
}

Result<Info> Disks::stat(const Target& target) {
  const std::lock_guard lock(mutex_);
  const Found found = VDISK_TRY(find_target(target));
  Info info = describe(found);
  if (found.snapshot || found.disk.content.journal.empty()) return info;

  OpenDisks::Lease lease(open_, found.disk.id);
  const auto disk = lease.disk(Want::kIfAbandoned);
  if (disk.is(Code::kBusy)) return info;
  const auto blocks = disk ? (*disk)->allocated_blocks() : Failure(disk.error());
  if (blocks) info.allocated = allocated(info.size, *blocks);
  if (!blocks) info.problem = blocks.error().message;
  return info;
}

Result<Info> Disks::info(const std::string& ref) {
  Info found = VDISK_TRY(stat(ref));
  if (found.id.snapshot.empty()) VDISK_TRY(add_snapshots(found));
  count_attachments_elsewhere({&found, 1});
  return found;
}

std::vector<std::string> Disks::problems() {
  std::vector<std::string> lines;
  const auto add_line = [&](DiskId id, std::string_view state, const Error& error,
                            std::string_view advice) {
    const auto record = context_.maps.disks.get(id);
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
  for (const auto& [id, outcome] : context_.groups.failed_syncs().list()) {
    const auto record = context_.maps.disks.get(id);
    if (failing.contains(id) || !record || record->name.empty()) continue;
    lines.push_back(describe_failed_sync(record->name, outcome));
  }
  return lines;
}

}  // namespace vdisk::blockdev
