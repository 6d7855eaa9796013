#include "node/backup/snapshotter.h"

#include <algorithm>
#include <system_error>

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

Snapshotter::~Snapshotter() {
  is_stopping_ = true;
  MutexLock lock(mutex_);
  const std::list<Worker> ending = std::move(workers_);
  lock.unlock();
}

// The node that has the disk open takes the snapshot. Otherwise the disk would have to move.
bool Snapshotter::is_elsewhere(const vdiskmap::DiskRecord& disk) const {
  return disk.name.empty() || (disk.tenure != vdiskmap::Tenure::kFree && disk.owner != self_);
}

// The schedules are read again after each local change, and also every 10 s, since another node may
// have changed them. Each such look gives the jobs that have failed another try.
Status Snapshotter::find_jobs() {
  const uint64_t changes = disks_.settings.changes();
  const bool was_changed_here = changes != std::exchange(changes_seen_, changes);
  if (!was_changed_here && clock_.since_boot() < next_look_) return {};
  next_look_ = clock_.since_boot() + std::chrono::seconds(10);
  struct Found {
    uint32_t keep;
    bool is_elsewhere;
  };
  std::map<JobId, Found> found;
  jobs_found_ = maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    for (const vdiskmap::SnapshotRule& rule : disk.settings.schedule)
      found[{disk.id, rule.every}] = {rule.keep, is_elsewhere(disk)};
    return Status();
  });

  const MutexLock lock(mutex_);
  if (jobs_found_)
    std::erase_if(jobs_, [&](const auto& job) { return !found.contains(job.first); });
  for (const auto& [id, now] : found) {
    Job& job = jobs_[id];
    const bool has_new_count =
        (was_changed_here || job.keep == 0) && std::exchange(job.keep, now.keep) != now.keep;
    const bool is_still_elsewhere = now.is_elsewhere && job.outcome.is(Code::kNotFound);
    if (has_new_count || (!job.outcome && !job.is_running && !is_still_elsewhere))
      job.period.reset();
  }
  return jobs_found_;
}

void Snapshotter::queue_due_jobs() {
  const int64_t now = clock_.unix_seconds();
  std::vector<std::pair<JobId, int64_t>> due;
  for (auto& [id, job] : jobs_) {
    const int64_t start = now - now % id.second.count();
    if (job.is_running || job.period == start) continue;
    job.period = start;
    job.is_running = true;
    due.emplace_back(id, start);
  }
  if (due.empty()) return;
  // Every node tries for the disks that are not open. Starting at different places, they share
  // them.
  std::ranges::rotate(due, due.begin() + static_cast<ptrdiff_t>(self_.value % due.size()));
  queue_.insert(queue_.end(), due.begin(), due.end());
}

bool Snapshotter::start_workers() {
  workers_.remove_if([](const Worker& worker) { return worker.has_ended; });
  const size_t most = disks_.open.disks_at_once();
  for (size_t left = queue_.size(); most > 1 && left > 0 && workers_.size() < most; --left) {
    Worker& worker = workers_.emplace_back();
    try {
      worker.thread = std::jthread([this, &worker] { work(&worker); });
    } catch (const std::system_error&) {
      workers_.pop_back();
      break;
    }
  }
  return !workers_.empty();
}

void Snapshotter::work(Worker* worker) {
  MutexLock lock(mutex_);
  while (!queue_.empty() && !is_stopping_) {
    const auto [id, start] = queue_.front();
    queue_.pop_front();
    lock.unlock();
    Status done = carry_out(id, start);
    lock.lock();
    if (unreported_ && !done.is(Code::kNotFound)) unreported_ = done;
    if (const auto job = jobs_.find(id); job != jobs_.end()) {
      job->second.is_running = false;
      job->second.outcome = std::move(done);
    }
  }
  if (worker != nullptr) worker->has_ended = true;
}

Status Snapshotter::tend() {
  const Status found = find_jobs();
  MutexLock lock(mutex_);
  queue_due_jobs();
  const bool has_workers = start_workers();
  lock.unlock();
  if (!has_workers) work(nullptr);
  lock.lock();
  const Status done = std::exchange(unreported_, {});
  return found ? done : found;
}

Status Snapshotter::health() {
  const MutexLock lock(mutex_);
  for (const auto& [id, job] : jobs_) {
    if (!job.outcome && !job.outcome.is(Code::kNotFound)) return job.outcome;
  }
  return jobs_found_;
}

Status Snapshotter::carry_out(const JobId& job, int64_t period_start) {
  const auto [id, every] = job;
  const vdiskmap::DiskRecord disk = VDISK_TRY(maps_.disks.get(id));
  if (is_elsewhere(disk)) return fail(Code::kNotFound, "the disk is not here");
  VDISK_TRY(count_to_keep(disk, every));
  const std::string series = series_of_schedule(every);
  const std::string ref = Ref{disk.name, name_in_series(series, period_start)}.text();
  Status taken = disks_.snapshots.take({&ref, 1}, series);
  if (!taken && !taken.is(Code::kExists)) return fail_in(ref, taken.error());

  auto snapshots = VDISK_TRY(maps_.snapshots.list(disk.id));
  std::erase_if(snapshots, [&](const auto& snapshot) { return snapshot.lineage.series != series; });
  for (size_t i = 0; i < snapshots.size() && !is_stopping_; ++i) {
    // The count is read anew each time, so that correcting a mistyped one saves what is left.
    const vdiskmap::DiskRecord now = VDISK_TRY(maps_.disks.get(disk.id));
    if (i + VDISK_TRY(count_to_keep(now, every)) >= snapshots.size()) break;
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
