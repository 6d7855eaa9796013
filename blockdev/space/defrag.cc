#include "blockdev/space/defrag.h"

#include <algorithm>

#include "base/text.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/progress.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::DiskRecord;
using vdiskmap::Generation;
using vdiskmap::Run;

// A step rewrites at most this many windows, which bounds the second copy that a crash can leave.
constexpr size_t kMostWindowsInStep = 32;
// Each snapshot may need a new leaf for each window. A step takes fewer windows to stay below this.
constexpr size_t kMostSnapshotLeavesInStep = 2048;
constexpr std::string_view kDefragTasks = "defrag/";

std::string defrag_task_of(DiskId disk) { return fmt::format("{}{}", kDefragTasks, disk.value); }

// For each disk, the first generation whose data may be moved, since nothing shares it that would
// keep the old copy.
class MovableFrom {
 public:
  void note_shared(vdiskmap::Author last) {
    first_[last.disk] = std::max(first_[last.disk], last.generation + 1);
  }
  void note_sources_of(const DiskRecord& disk) {
    note_shared(disk.cloned_from);
    if (!disk.ancestry) return;
    for (const vdiskmap::Author& source : disk.ancestry->sources) note_shared(source);
  }
  Generation of(DiskId disk) { return first_[disk]; }

 private:
  std::map<DiskId, Generation> first_;
};

// Whether a lap has to look again at the nodes that the last one has seen.
bool needs_whole_lap(const DefragProgress& progress, const DiskRecord& disk,
                     Generation movable_from) {
  return progress.branch != disk.branch() || movable_from < progress.movable_from ||
         disk.content.root.node < progress.seen;
}

bool needs_lap(const DefragProgress& progress, const DiskRecord& disk, Generation movable_from) {
  return disk.content.root.node != progress.seen || needs_whole_lap(progress, disk, movable_from);
}

// A read-only disk is a mirror's copy or an image, which nobody expects to be written.
bool may_be_rewritten(const DiskRecord& disk) {
  return !disk.name.empty() && !disk.settings.read_only;
}

Result<std::vector<Run>> runs_of_window(Disk& disk, BlockNo window) {
  const BlockNo end = window + kDefragWindowBlocks;
  std::vector<Run> runs;
  VDISK_TRY(disk.visit_map(window, [&](const Run& run) {
    if (run.first < end) runs.push_back(run.within(window, end));
    return run.end() < end;
  }));
  return runs;
}

void note_skipped_disk(PassReport& report, const DiskRecord& disk, const Error& cause) {
  report.skip("defragmenting skipped a disk", fail_in(quote(disk.name), cause).value());
}

}  // namespace

// One disk's part of a run.
struct Defragmenter::Job {
  DiskRecord disk;  // As it was read last.
  Generation movable_from;
  Generation listed_in;  // The disk's generation when `movable_from` was worked out.
  bool moves_snapshots = false;
  vdiskmap::ProgressKey key;
  DefragProgress progress = {};
  // A run starts only one lap, so that it ends even if the disk keeps changing.
  bool may_start_lap = true;
  size_t most_windows = kMostWindowsInStep;

  bool has_work() const {
    return progress.unfinished || progress.lap ||
           (may_start_lap && needs_lap(progress, disk, movable_from));
  }
};

Status Defragmenter::run(const Pace& pace, const std::function<Status()>& free_space,
                         PassReport& report) {
  std::list<Job> jobs = VDISK_TRY(list_jobs());
  jobs.sort([](const Job& a, const Job& b) { return a.progress.turn < b.progress.turn; });
  while (!jobs.empty()) {
    const uint64_t before = report.defragmented;
    if (take_turn(jobs.front(), report)) {
      jobs.splice(jobs.end(), jobs, jobs.begin());
    } else {
      jobs.pop_front();
    }
    VDISK_TRY(pace(report.defragmented - before, true));
    if (budget_.gc_is_due()) VDISK_TRY(free_space());
  }
  return {};
}

bool Defragmenter::is_in_scope(const DiskRecord& disk) {
  if (!may_be_rewritten(disk) || disk.content.root.blocks < scattered_jumps_) return false;
  return disk.tenure != vdiskmap::Tenure::kHeld || disk.owner == owners_.self();
}

// Returns the disks that have something to look at, and removes the progress of deleted disks.
Result<std::list<Defragmenter::Job>> Defragmenter::list_jobs() {
  // The keys are listed before the disks, so that a new disk's key is not taken for a stale one.
  const std::string_view keys = vdiskmap::keys::kProgress;
  std::map<std::string, metastore::Version> stale;
  VDISK_TRY(maps_.store.for_each(std::string(keys).append(kDefragTasks), [&](const auto& entry) {
    stale.emplace(entry.key, entry.version);
    return Status();
  }));
  MovableFrom movable_from;
  std::vector<DiskRecord> disks;
  VDISK_TRY(maps_.disks.for_each([&](const DiskRecord& disk) {
    movable_from.note_sources_of(disk);
    if (!disk.name.empty()) stale.erase(std::string(keys).append(defrag_task_of(disk.id)));
    if (is_in_scope(disk)) disks.push_back(disk);
    return Status();
  }));
  vdiskmap::Batch removals(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
  for (const auto& [key, version] : stale)
    VDISK_TRY(removals.add(metastore::Mutation::remove(key, version)));
  VDISK_TRY(removals.flush());

  const bool moves_snapshots = VDISK_TRY(maps_.format.get()) == vdiskmap::Format::kVersion2;
  if (!moves_snapshots) {
    VDISK_TRY(maps_.snapshots.for_each([&](const vdiskmap::SnapshotRecord& snapshot) {
      movable_from.note_shared({snapshot.disk, snapshot.generation});
    }));
  }
  std::erase_if(idle_, [&](const auto& entry) {
    return !std::ranges::binary_search(disks, entry.first, {}, &DiskRecord::id);
  });
  std::list<Job> jobs;
  for (const DiskRecord& disk : disks) {
    const Generation from = movable_from.of(disk.id);
    const auto idle = idle_.find(disk.id);
    if (idle != idle_.end() && !needs_lap(idle->second, disk, from)) continue;
    Job job{disk, from, disk.content.generation, moves_snapshots,
            vdiskmap::ProgressKey(maps_.store, defrag_task_of(disk.id))};
    job.progress = VDISK_TRY(job.key.load<DefragProgress>()).value_or(DefragProgress());
    last_turn_ = std::max(last_turn_, job.progress.turn);
    if (job.has_work()) {
      idle_.erase(disk.id);
      jobs.push_back(std::move(job));
    } else {
      idle_[disk.id] = job.progress;
    }
  }
  return jobs;
}

// Returns whether the disk wants another turn in this run.
bool Defragmenter::take_turn(Job& job, PassReport& report) {
  // The disk has been deleted or made read-only, or another node has it, or has saved its progress.
  const auto is_not_ours = [](const Status& outcome) {
    return outcome.is(Code::kNotFound) || outcome.is(Code::kReadOnly) || outcome.is(Code::kBusy) ||
           outcome.is(Code::kFenced) || outcome.is(Code::kConflict);
  };
  job.progress.turn = ++last_turn_;
  Status done = step(job, report);
  // A step that has failed uses up the turn too, so that the next run starts with another disk.
  if (Status saved = job.key.save(job.progress); done) done = std::move(saved);
  if (!done && !is_not_ours(done)) note_skipped_disk(report, job.disk, done.error());
  return done && job.has_work();
}

Status Defragmenter::step(Job& job, PassReport& report) {
  DefragProgress& progress = job.progress;
  job.disk = VDISK_TRY(maps_.disks.get(job.disk.id));
  if (!may_be_rewritten(job.disk)) return fail(Code::kReadOnly, "the disk takes no writes");
  if (progress.unfinished) {
    const SharedRewrite rewrite = *progress.unfinished;
    return disks_.access.with_disk(job.disk.id, [&](Disk& disk) -> Status {
      VDISK_TRY(remap_snapshots(job.disk.id, disk, rewrite));
      progress.unfinished.reset();
      return {};
    });
  }

  const vdiskmap::MapRoot root = job.disk.content.root;
  if (!progress.lap) {
    if (needs_whole_lap(progress, job.disk, job.movable_from)) progress.seen = {};
    progress.branch = job.disk.branch();
    progress.movable_from = job.movable_from;
    progress.lap = {root.node, {}};
    job.may_start_lap = false;
  }
  const DefragProgress::Lap lap = *progress.lap;
  progress.movable_from = std::max(progress.movable_from, job.movable_from);
  ScatterSearch search(maps_, {job.disk.id, job.movable_from}, scattered_jumps_);
  auto found = VDISK_TRY(search.find(root, lap.cursor, progress.seen, job.most_windows));
  if (!found.windows.empty() && !VDISK_TRY(rewrite_found(job, found, report))) return {};
  if (found.rest) {
    progress.lap = {lap.first_root, *found.rest};
  } else {
    progress.seen = lap.first_root;
    progress.lap.reset();
  }
  return {};
}

// Rewrites the windows, or the first of them, and then corrects `found`. Returns false if more is
// shared than the search assumed, so that it has to be repeated.
Result<bool> Defragmenter::rewrite_found(Job& job, ScatterSearch::Found& found,
                                         PassReport& report) {
  const DiskId id = job.disk.id;
  const auto snapshots = VDISK_TRY(maps_.snapshots.list(id));
  std::optional<Generation> shared_through;
  for (const auto& snapshot : snapshots)
    shared_through = std::max(shared_through.value_or(Generation()), snapshot.reach());

  // A new clone of the disk shows in its generation, but a new clone of a snapshot does not.
  const Generation generation = job.disk.content.generation;
  if (std::exchange(job.listed_in, generation) != generation || shared_through) {
    MovableFrom movable_from;
    VDISK_TRY(maps_.disks.for_each([&](const DiskRecord& disk) {
      movable_from.note_sources_of(disk);
      return Status();
    }));
    if (shared_through && !job.moves_snapshots) movable_from.note_shared({id, *shared_through});
    if (movable_from.of(id) > job.movable_from) {
      job.movable_from = movable_from.of(id);
      return false;
    }
  }

  if (job.moves_snapshots) {
    job.most_windows = std::clamp<size_t>(kMostSnapshotLeavesInStep / (snapshots.size() + 1), 1,
                                          kMostWindowsInStep);
  }
  if (found.windows.size() > job.most_windows) {
    found.rest = found.windows[job.most_windows];
    found.windows.resize(job.most_windows);
  }
  bool is_as_listed = false;
  VDISK_TRY(disks_.access.with_disk(id, [&](Disk& disk) -> Status {
    const DiskRecord now = VDISK_TRY(maps_.disks.get(id));
    is_as_listed = may_be_rewritten(now) && now.content.generation == generation;
    if (!is_as_listed) return {};
    return rewrite_windows(job, disk, found.windows, shared_through, report);
  }));
  return is_as_listed;
}

// `shared_through` is the last generation whose data the disk's snapshots may have.
Status Defragmenter::rewrite_windows(Job& job, Disk& disk, const std::vector<BlockNo>& windows,
                                     std::optional<Generation> shared_through, PassReport& report) {
  ScatterSearch search(maps_, {job.disk.id, job.movable_from}, scattered_jumps_);
  std::vector<std::vector<Run>> scattered;
  SharedRewrite shared{job.disk.content.generation, {}};
  for (const BlockNo window : windows) {
    const auto mapped = VDISK_TRY(runs_of_window(disk, window));
    const auto runs = VDISK_TRY(search.scattered_runs(mapped));
    scattered.emplace_back(runs.begin(), runs.end());
    for (const MovableRun& run : runs) {
      if (shared_through && run.written_in <= *shared_through) shared.old_runs.push_back(run);
    }
  }
  // After a crash nothing else would tell that the snapshots have been left behind.
  if (!shared.old_runs.empty()) {
    job.progress.unfinished = shared;
    VDISK_TRY(job.key.save(job.progress));
  }

  for (const std::vector<Run>& runs : scattered) {
    auto rewritten = disk.rewrite(runs);
    if (rewritten.is(Code::kCorrupt)) {
      // One damaged window must not keep the rest of the disk scattered.
      note_skipped_disk(report, job.disk, rewritten.error());
    } else {
      report.defragmented += VDISK_TRY(std::move(rewritten));
    }
  }
  if (shared.old_runs.empty()) return disk.checkpoint();
  // If another generation has ended meanwhile, a snapshot with the old places may not have had its
  // key yet. The next step waits for that command, and then remaps the snapshots once more.
  if (VDISK_TRY(remap_snapshots(job.disk.id, disk, shared)) == shared.generation)
    job.progress.unfinished.reset();
  return {};
}

Result<Generation> Defragmenter::remap_snapshots(DiskId id, Disk& disk,
                                                 const SharedRewrite& rewrite) {
  auto ended = snapshots_.follow(id, disk, rewrite);
  budget_.count_release();  // Even after a failure, some snapshots may have dropped their roots.
  return ended;
}

}  // namespace vdisk::blockdev
