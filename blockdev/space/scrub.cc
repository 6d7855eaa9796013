#include "blockdev/space/scrub.h"

#include <algorithm>
#include <tuple>

#include "blockdev/io/extent_reader.h"
#include "blockdev/io/piece.h"
#include "blockdev/space/page_cache_guard.h"
#include "blockdev/space/scrub_groups.h"
#include "blockdev/space/scrub_maps.h"

namespace vdisk::blockdev {
namespace {

using vdiskmap::ExtentId;
using vdiskmap::Run;

constexpr std::string_view kScrubTask = "scrub";

// The scrub of format 1.
//
// First checks each extent once, however many disks share it. A failure only makes the extent a
// suspect, since its blocks may have gone out of use and been dropped meanwhile. A walk of each
// disk and snapshot then confirms the damage, and finds its offsets.
class Scrubber {
 public:
  Scrubber(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc,
           size_t memory_bytes, const Pace& pace)
      : mark_(mark),
        maps_(maps),
        groups_(groups),
        gc_(gc),
        memory_bytes_(memory_bytes),
        pace_(pace) {}

  Result<ScrubReport> run() {
    const MarkOptions options{MarkOptions::Purpose::kCheck};
    VDISK_TRY(mark_.run(options, pace_, [&](MarkResult& marks) { return check(marks); }));
    if (suspect_maps_ || suspect_all_ || !suspects_.empty()) VDISK_TRY(name_damage());
    return std::move(report_);
  }

 private:
  void warn(std::string line) {
    if (report_.warnings.size() < ScrubReport::kMaxListed)
      report_.warnings.push_back(std::move(line));
  }

  void suspect(ExtentId id) {
    constexpr size_t kCostOfOne = 64;
    suspect_all_ = suspect_all_ || suspects_.size() * kCostOfOne > memory_bytes_;
    if (!suspect_all_) suspects_.insert(id);
  }

  Status check(const MarkResult& marks) {
    suspect_maps_ = suspect_maps_ || marks.has_damaged_map;
    for (const ExtentId id : marks.missing_extents) suspect(id);
    for (const auto& [id, group] : marks.groups) {
      if (group.needed_bytes == 0) continue;
      GroupStore::Checked checked = VDISK_TRY(groups_.check(id, group.record, pace_));
      report_.repaired += checked.repaired;
      for (std::string& line : checked.warnings) warn(std::move(line));
    }
    // The extents are read in the order in which they lie on the drives.
    std::vector<std::tuple<GroupId, uint64_t, ExtentId>> order;
    for (const auto& [id, marked] : marks.extents) {
      if (marked.mapped.any()) order.emplace_back(marked.extent.group, marked.extent.start, id);
    }
    std::ranges::sort(order);
    for (const auto& [group, start, id] : order)
      VDISK_TRY(check_extent(id, marks.extents.at(id).mapped));
    return {};
  }

  Status check_extent(ExtentId id, const vdiskmap::BlockSet& blocks) {
    VDISK_TRY(pace_(blocks.count() * kBlockSize, true));
    const ReadGuard guard(gc_.guards());
    vdiskmap::ExtentMap fresh(maps_.store, kMiB);
    if (const auto extent = fresh.get(id))
      page_cache_.enter(guard, (*extent)->group, /*bypass_cache=*/true);
    Status unchecked;  // A shortage, or a drive that is hung, says nothing about the data.
    vdiskmap::for_each_stretch(blocks, [&](uint32_t first, uint32_t count) {
      const Status good = read(guard, fresh, {{}, count, id, first});
      if (!good) suspect(id);
      if (!good && groups_.is_inconclusive(good.error())) unchecked = good;
    });
    VDISK_TRY(std::move(unchecked));
    report_.checked += blocks.count() * kBlockSize;
    return {};
  }

  Status read(const ReadGuard& guard, vdiskmap::ExtentMap& extents, const Run& run) {
    return resolve_run(extents, guard, run, [&](const Run& part, const ExtentPtr& holder) {
      buffer_.resize(part.count * kBlockSize);
      return read_stored(groups_, guard, *holder, vdiskmap::rank_in(holder->stored, part.index),
                         buffer_);
    });
  }

  Status name_damage() {
    const auto barrier = VDISK_TRY(gc_.begin_barrier(GcBarrier::Purpose::kInspect));
    VDISK_TRY(barrier->wait_for_guards());
    std::list<RootPin> pins;
    const auto roots = VDISK_TRY(pin_roots(maps_, gc_.guards(), pins));
    for (const auto& [id, size, root] : roots) {
      const auto disk = maps_.disks.get(id.disk);
      if (!disk && !disk.is(Code::kNotFound)) return Failure(disk.error());
      if (!disk || disk->name.empty()) continue;
      last_ = {id.snapshot.empty() ? disk->name : disk->name + "@" + id.snapshot, 0, 0, ""};
      size_ = size;
      VDISK_TRY(walk(root, vdiskmap::kRootLevel, {}));
    }
    return {};
  }

  Status walk(vdiskmap::MapRoot subtree, int level, BlockNo base) {
    if (!subtree.node) return {};
    VDISK_TRY(pace_(0, false));
    const auto node = maps_.map_nodes.fetch(subtree, level);
    if (!node) {
      note(base, vdiskmap::span_of(level), node.error());
      return {};
    }
    for (const vdiskmap::Child& child : node->children) {
      VDISK_TRY(walk(child.subtree, level - 1, base + child.slot * vdiskmap::span_of(level - 1)));
    }
    for (const vdiskmap::LeafRun& run : node->runs) {
      if (suspect_all_ || suspects_.contains(run.extent)) confirm(run.at(base));
    }
    return {};
  }

  void confirm(const Run& run) {
    const ReadGuard guard(gc_.guards());
    vdiskmap::ExtentMap fresh(maps_.store, kMiB);
    if (read(guard, fresh, run)) return;
    for (BlockNo block = run.first; block < run.end(); block = block + 1) {
      if (const Status good = read(guard, fresh, run.within(block, block + 1)); !good)
        note(block, 1, good.error());
    }
  }

  void note(BlockNo first, uint64_t count, const Error& cause) {
    const uint64_t offset = offset_of(first);
    const uint64_t length = std::min(count * kBlockSize, size_ - std::min(size_, offset));
    if (last_.length > 0 && last_.offset + last_.length == offset) {
      last_.length += length;
      if (report_.damaged_ranges == report_.damage.size()) report_.damage.back() = last_;
      return;
    }
    last_ = {last_.name, offset, length, cause.message};
    if (++report_.damaged_ranges <= ScrubReport::kMaxListed) report_.damage.push_back(last_);
  }

  const MarkPhase& mark_;
  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GcCoordinator& gc_;
  const size_t memory_bytes_;
  const Pace& pace_;
  ScrubReport report_;
  PageCacheGuard page_cache_{groups_};
  std::string buffer_;
  std::set<ExtentId> suspects_;
  bool suspect_all_ = false;  // There are too many suspects to remember.
  bool suspect_maps_ = false;
  Damage last_;  // The latest damaged range of the disk or snapshot that is being walked.
  uint64_t size_ = 0;
};

Result<ScrubReport> scrub_groups_and_maps(vdiskmap::Maps& maps, GroupStore& groups,
                                          GuardRegistry& guards, size_t memory_bytes,
                                          const Pace& pace, ScrubStart start) {
  vdiskmap::ProgressKey key(maps.store, kScrubTask);
  ScrubProgress progress;
  if (start == ScrubStart::kSavedPlace) VDISK_TRY(progress.load(key));
  if (progress.place.first_new_id == 0)
    progress.place.first_new_id = VDISK_TRY(maps.ids.first_unreserved());

  // A crash loses at most this much work. A call that has read no data counts as some work too.
  constexpr uint64_t kSaveEvery = kGiB;
  uint64_t unsaved = 0;
  const Pace saving = [&](uint64_t bytes, bool may_wait) -> Status {
    Status paced = pace(bytes, may_wait);
    unsaved += std::max(bytes, kMiB);
    if (start == ScrubStart::kBeginning || (paced && unsaved < kSaveEvery)) return paced;
    unsaved = 0;
    // Any other failure to save only means that work may be repeated.
    if (progress.save(key).is(Code::kConflict))
      return fail(Code::kBusy, "another scrub is running");
    return paced;
  };
  VDISK_TRY(scrub_groups(maps, groups, guards, saving, progress));
  VDISK_TRY(scrub_maps(maps, groups, guards, memory_bytes, saving, progress));
  return progress.report();
}

Status clear_saved_scrub(metastore::Store& store) {
  vdiskmap::ProgressKey key(store, kScrubTask);
  VDISK_TRY(ScrubProgress().load(key));
  return key.clear();
}

}  // namespace

Result<ScrubReport> scrub_store(const MarkPhase& mark, vdiskmap::Maps& maps, GroupStore& groups,
                                GcCoordinator& gc, size_t memory_bytes, const Pace& pace,
                                ScrubStart start) {
  const bool is_version2 = VDISK_TRY(maps.format.get()) == vdiskmap::Format::kVersion2;
  ScrubReport report = VDISK_TRY(
      is_version2 ? scrub_groups_and_maps(maps, groups, gc.guards(), memory_bytes, pace, start)
                  : Scrubber(mark, maps, groups, gc, memory_bytes, pace).run());
  const auto strays = VDISK_TRY(groups.stray_files());
  for (const std::string& path : strays) {
    if (report.warnings.size() == ScrubReport::kMaxListed) break;
    report.warnings.push_back(
        path +
        " is no extent group of this store, and is left alone; no disk reads it, so you may "
        "move it away");
  }
  // If the place stayed, the next monthly scrub would take the old findings for its own.
  // After a scrub on command that is harmless, since it has just checked everything.
  Status cleared = is_version2 ? clear_saved_scrub(maps.store) : Status();
  if (start == ScrubStart::kSavedPlace) VDISK_TRY(std::move(cleared));
  return report;
}

}  // namespace vdisk::blockdev
