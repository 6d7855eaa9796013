#include "node/backup/snapshotter.h"

#include <algorithm>

#include "node/backup/series.h"

namespace vdisk::node {
namespace {

using vdiskmap::Ref;

Result<uint32_t> count_to_keep(const vdiskmap::DiskRecord& disk, std::chrono::seconds every) {
  const auto& schedule = disk.settings.schedule;
  const auto rule = std::ranges::find(schedule, every, &vdiskmap::SnapshotRule::every);
  if (rule == schedule.end()) return fail(Code::kNotFound, "the schedule has changed");
  return rule->keep;
}

}  // namespace

// The schedules are read again after each local change, and also every 10 s, since another node may
// have changed them.
Status Snapshotter::find_jobs() {
  const uint64_t changes = disks_.settings.changes();
  if (changes != std::exchange(changes_seen_, changes)) {
    done_.clear();
  } else if (clock_.since_boot() < next_look_) {
    return {};
  }
  next_look_ = clock_.since_boot() + std::chrono::seconds(10);
  jobs_.clear();
  std::erase_if(done_, [now = clock_.unix_seconds()](const auto& entry) {
    return !entry.second.outcome || now >= entry.second.start + entry.first.second.count();
  });
  return jobs_found_ = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    for (const vdiskmap::SnapshotRule& rule : disk.settings.schedule)
      jobs_.push_back({disk.id, rule.every});
    return Status();
  });
}

Status Snapshotter::tend() {
  Status outcome = find_jobs();
  const int64_t now = clock_.unix_seconds();
  for (const Job& job : jobs_) {
    const int64_t start = now - now % job.every.count();
    Period& last = done_[{job.disk, job.every}];
    if (last.start == start) continue;
    Status done = carry_out(job, start);
    last = {start, done};
    if (outcome && !done.is(Code::kNotFound)) outcome = std::move(done);
  }
  return outcome;
}

Status Snapshotter::health() const {
  for (const auto& [job, period] : done_) {
    if (!period.outcome && !period.outcome.is(Code::kNotFound)) return period.outcome;
  }
  return jobs_found_;
}

Status Snapshotter::carry_out(const Job& job, int64_t period_start) {
  const vdiskmap::DiskRecord disk = VDISK_TRY(maps_.disks.get(job.disk));
  // The node that has the disk open takes the snapshot. Otherwise the disk would have to move.
  if (disk.name.empty() || (disk.tenure != vdiskmap::Tenure::kFree && disk.owner != self_))
    return fail(Code::kNotFound, "the disk is not here");
  VDISK_TRY(count_to_keep(disk, job.every));
  const std::string series = series_of_schedule(job.every);
  const std::string ref = Ref{disk.name, name_in_series(series, period_start)}.text();
  Status taken = disks_.snapshots.take({&ref, 1}, series);
  if (!taken && !taken.is(Code::kExists)) return fail_in(ref, taken.error());

  auto snapshots = VDISK_TRY(maps_.snapshots.list(disk.id));
  std::erase_if(snapshots, [&](const auto& snapshot) { return snapshot.lineage.series != series; });
  for (size_t i = 0; i < snapshots.size(); ++i) {
    // The count is read anew each time, so that correcting a mistyped one saves what is left.
    const vdiskmap::DiskRecord now = VDISK_TRY(maps_.disks.get(disk.id));
    if (i + VDISK_TRY(count_to_keep(now, job.every)) >= snapshots.size()) break;
    if (disks_.attachments.count(disk.id, snapshots[i].name) > 0) continue;
    // A snapshot that is attached elsewhere, or has just been renamed or deleted, waits for next
    // time.
    const Status removed = disks_.snapshots.remove_by_id(snapshots[i]);
    if (removed || removed.is(Code::kBusy) || removed.is(Code::kConflict) ||
        removed.is(Code::kNotFound))
      continue;
    return fail_in("cannot delete " + Ref{disk.name, snapshots[i].name}.text(), removed.error());
  }
  return {};
}

}  // namespace vdisk::node
