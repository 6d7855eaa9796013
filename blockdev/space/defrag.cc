#include "blockdev/space/defrag.h"

#include "base/text.h"
#include "vdiskmap/block_map.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::Author;
using vdiskmap::DiskId;
using vdiskmap::Run;

constexpr uint64_t kWindowBlocks = vdiskmap::kMaxExtentBlocks;
// How many windows are read from the block map, and rewritten, at a time.
constexpr size_t kWindowsAtOnce = 32;

struct Windows {
  std::vector<std::vector<Run>> runs;
  std::optional<BlockNo> rest;  // Where to go on. None at the end of the map.
};

Result<Windows> read_windows(Disk& disk, BlockNo from) {
  Windows windows;
  VDISK_TRY(disk.visit_map(from, [&](const Run& run) {
    const uint64_t window = run.first.value / kWindowBlocks;
    if (windows.runs.empty() || windows.runs.back().back().first.value / kWindowBlocks != window) {
      if (windows.runs.size() == kWindowsAtOnce) {
        windows.rest = run.first;
        return false;
      }
      windows.runs.emplace_back();
    }
    windows.runs.back().push_back(run);
    return true;
  }));

  return windows;
}

}  // namespace

std::vector<Run> Defragmenter::unshared_runs(std::vector<Run> runs, Author unshared) {
  if (runs.size() < scattered_jumps_) return {};
  const ReadGuard guard(guards_);
  std::erase_if(runs, [&](const Run& run) {
    const auto found = maps_.extents.get(run.extent);
    return !found || (*found)->author.disk != unshared.disk ||
           (*found)->author.generation < unshared.generation ||
           ((*found)->duplicated() & vdiskmap::block_range(run.index, run.count)).any();
  });
  size_t jumps = 0;
  for (size_t i = 1; i < runs.size(); ++i) {
    const Run& before = runs[i - 1];
    if (runs[i].extent != before.extent || runs[i].index != before.index + before.count) ++jumps;
  }
  if (jumps + 1 < scattered_jumps_) runs.clear();
  return runs;
}

Status Defragmenter::run(const Pace& pace, const std::function<Status()>& free_space,
                         PassReport& report) {
  std::map<DiskId, State> disks;
  std::map<DiskId, vdiskmap::Generation> unshared_from;
  std::map<DiskId, vdiskmap::Generation> generations;
  const auto note_shared = [&](Author last) {
    unshared_from[last.disk] = std::max(unshared_from[last.disk], last.generation + 1);
  };
  VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
    note_shared(disk.cloned_from);
    if (!disk.name.empty() && !disk.settings.read_only &&
        disk.content.root.blocks >= scattered_jumps_) {
      disks[disk.id].first = disk.content.root;
      generations[disk.id] = disk.content.generation;
    }
    return Status();
  }));
  VDISK_TRY(maps_.snapshots.for_each([&](const vdiskmap::SnapshotRecord& snapshot) {
    note_shared({snapshot.disk, snapshot.generation});
  }));

  std::erase_if(done_, [&](const auto& entry) { return !disks.contains(entry.first); });
  for (auto& [id, state] : disks) {
    state.second = unshared_from[id];
    if (done_[id] == state) continue;
    if (VDISK_TRY(defragment({id, state.second}, generations[id], pace, free_space, report)))
      done_[id] = state;
  }
  return {};
}

Result<bool> Defragmenter::defragment(Author unshared, vdiskmap::Generation listed_in,
                                      const Pace& pace, const std::function<Status()>& free_space,
                                      PassReport& report) {
  for (std::optional<BlockNo> from = BlockNo{}; from;) {
    uint64_t rewritten = 0;
    const Status done = access_.with_disk(unshared.disk, [&](Disk& disk) -> Status {
      // A read-only disk can receive changes only while even its block map equals their base, so it
      // is left alone. A new generation means that a snapshot or clone may share the blocks now.
      const vdiskmap::DiskRecord now = VDISK_TRY(maps_.disks.get(unshared.disk));
      if (now.settings.read_only || now.content.generation != listed_in)
        return fail(Code::kConflict, "it may share its blocks now");
      // Opening and closing a disk costs syncs, so keep searching until there is something to
      // rewrite.
      for (int looks = 0; from && rewritten == 0 && looks < 1024; ++looks) {
        Windows windows = VDISK_TRY(read_windows(disk, *from));
        from = windows.rest;
        for (std::vector<Run>& runs : windows.runs) {
          rewritten += VDISK_TRY(disk.rewrite(unshared_runs(std::move(runs), unshared)));
        }
      }
      return {};
    });
    report.defragmented += rewritten;
    // A disk that has been deleted, or that another node has, is not this pass's to defragment.
    if (done.is(Code::kNotFound) || done.is(Code::kBusy) || done.is(Code::kFenced)) return true;
    if (!done && !done.is(Code::kConflict)) {
      const auto disk = maps_.disks.get(unshared.disk);
      report.skip("defragmenting skipped a disk",
                  fail_in(quote(disk ? disk->name : ""), done.error()).value());
    }
    if (!done) return false;
    VDISK_TRY(pace(rewritten, true));
    if (budget_.gc_is_due()) VDISK_TRY(free_space());
  }
  return true;
}

}  // namespace vdisk::blockdev
