#include "blockdev/space/audit.h"

#include <algorithm>

#include "blockdev/space/audit_marks.h"
#include "blockdev/space/extent_updater.h"
#include "blockdev/space/map_walk.h"
#include "vdiskmap/progress.h"

namespace vdisk::blockdev {
namespace {

constexpr std::string_view kAuditTask = "audit";

struct AuditPage {
  uint64_t last_id = 0;  // The page has the ids after the previous page's, up to this one.
  uint64_t keys = 0;     // It has this many keys in AuditMarks.
};

struct AuditProgress {
  enum class Phase : uint8_t { kClear, kList, kMark, kSweep, kCount };

  AuditState kind = AuditState::kRoutine;
  Phase phase = Phase::kClear;
  // The block at which the walk goes on, the next page to sweep, or the last group counted.
  uint64_t cursor = 0;
  std::vector<AuditPage> pages = {};
  std::vector<uint64_t> steps = {};  // The ids of the steps whose marks count.
  uint64_t groupless_blocks = 0;     // In the pages that have been swept.
};

}  // namespace
}  // namespace vdisk::blockdev

namespace vdisk::inline base {
VDISK_FIELDS(blockdev::AuditPage, it.last_id, it.keys);
VDISK_FIELDS_IF(blockdev::AuditProgress, it.phase <= blockdev::AuditProgress::Phase::kCount,
                it.kind, it.phase, it.cursor, it.pages, it.steps, it.groupless_blocks);
}  // namespace vdisk::inline base

namespace vdisk::blockdev {
namespace {

class AuditStep {
 public:
  using Phase = AuditProgress::Phase;
  using Kind = AuditMarks::Kind;

  AuditStep(const GcPass& pass, GroupAccounts& accounts, size_t memory_bytes, uint64_t id)
      : pass_(pass),
        maps_(pass.maps),
        accounts_(accounts),
        id_(id),
        page_ids_(std::max<size_t>(memory_bytes / kBytesPerPageId, kLeastPageIds)) {}

  Result<bool> run() {
    auto saved = VDISK_TRY(key_.load<AuditProgress>());
    if (!saved) return false;
    progress_ = std::move(*saved);
    if (progress_.phase == Phase::kCount) return count();
    if (progress_.phase == Phase::kSweep) {
      VDISK_TRY(sweep());
      return true;
    }
    if (progress_.phase == Phase::kClear) {
      VDISK_TRY(marks_.remove_all());
      enter(Phase::kList);
    } else {
      VDISK_TRY(progress_.phase == Phase::kList ? list() : mark());
      progress_.steps.push_back(id_);
    }
    VDISK_TRY(key_.save(progress_));
    return true;
  }

 private:
  // Sweeping a page keeps several copies of each of its extents.
  static constexpr size_t kBytesPerPageId = 2048;
  static constexpr size_t kLeastPageIds = 64;

  void enter(Phase phase) {
    progress_.phase = phase;
    progress_.cursor = 0;
  }

  uint64_t last_id_before(size_t page) const {
    return page == 0 ? 0 : progress_.pages.at(page - 1).last_id;
  }

  // Lists one page. Writers may add ids faster than that, so the cursor holds the id at which to
  // end.
  Status list() {
    if (progress_.cursor == 0) progress_.cursor = VDISK_TRY(maps_.ids.first_unreserved());
    const size_t number = progress_.pages.size();
    const uint64_t after = last_id_before(number);
    AuditPage page{progress_.cursor, 0};
    std::array<BlocksById, 2> listed;
    for (const auto& entry : VDISK_TRY(maps_.extents.list({after}, page_ids_)))
      listed[0][entry.first.value];
    for (const auto& node : VDISK_TRY(maps_.map_nodes.list({after}, page_ids_)))
      listed[1][node.id.value];
    for (const BlocksById& ids : listed) {
      if (ids.size() == page_ids_) page.last_id = std::min(page.last_id, ids.rbegin()->first);
    }
    vdiskmap::Batch batch(maps_.store);
    for (const Kind kind : {Kind::kListedExtents, Kind::kListedNodes}) {
      const BlocksById& ids = listed.at(static_cast<size_t>(kind));
      page.keys +=
          VDISK_TRY(marks_.add(number, kind, ids.begin(), ids.upper_bound(page.last_id), batch));
    }
    VDISK_TRY(batch.flush());
    progress_.pages.push_back(page);
    if (page.last_id < progress_.cursor) return {};

    const auto barrier = VDISK_TRY(pass_.gc.begin_barrier(GcBarrier::Purpose::kCollect));
    VDISK_TRY(barrier->wait_for_guards());
    VDISK_TRY(barrier->confirm());
    VDISK_TRY(maps_.store.health());
    enter(Phase::kMark);
    return {};
  }

  // A paused node may add a snapshot after another has deleted its disk. No command can name such a
  // snapshot, and the reaper does not spare its data. Returns whether there was one.
  Result<bool> remove_snapshots_of_deleted_disks() {
    std::set<vdiskmap::DiskId> disks;
    VDISK_TRY(maps_.snapshots.for_each([&](const auto& snapshot) { disks.insert(snapshot.disk); }));
    VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
      disks.erase(disk.id);
      return Status();
    }));
    for (const vdiskmap::DiskId disk : disks) VDISK_TRY(maps_.snapshots.remove_all(disk));
    return !disks.empty();
  }

  Status mark() {
    // The next round reaps what these snapshots still hold, and the walk goes on after that.
    if (VDISK_TRY(remove_snapshots_of_deleted_disks())) return {};
    const auto roots = VDISK_TRY(read_all_roots(maps_));
    VDISK_TRY(pass_.lease.check());
    BlocksById reached;
    std::set<vdiskmap::ExtentId> extents;
    const auto visit = [&](vdiskmap::MapRoot subtree, int, BlockNo,
                           const Result<vdiskmap::MapNode>& node) -> Status {
      if (node.is(Code::kCorrupt))
        return fail(Code::kCorrupt, "{}; see 'vdisk scrub'", node.error().message);
      if (!node) return Failure(node.error());
      reached[subtree.node.value];
      uint64_t blocks = 0;
      for (const vdiskmap::LeafRun& run : node->runs) {
        const auto [entry, is_new] = reached.try_emplace(run.extent.value);
        entry->second |= vdiskmap::block_range(run.index, run.count);
        if (is_new) extents.insert(run.extent);
        blocks += run.count;
      }
      return pass_.pace(blocks * kBlockSize, true);
    };
    // Each step reads the upper nodes of every root again, so it does at least as much besides.
    const size_t most = 4 * page_ids_ + 8 * roots.size();
    const auto next = VDISK_TRY(walk_maps(maps_.map_nodes, roots, {progress_.cursor},
                                          {visit, [&] { return reached.size() < most; }}));
    VDISK_TRY(check_exist(extents));
    vdiskmap::Batch batch(maps_.store);
    for (size_t number = 0; number < progress_.pages.size(); ++number) {
      AuditPage& page = progress_.pages[number];
      page.keys +=
          VDISK_TRY(marks_.add(number, Kind::kReached, reached.upper_bound(last_id_before(number)),
                               reached.upper_bound(page.last_id), batch));
    }
    VDISK_TRY(batch.flush());
    progress_.cursor = next.value_or(BlockNo()).value;
    if (!next) enter(Phase::kSweep);
    return {};
  }

  Status check_exist(const std::set<vdiskmap::ExtentId>& extents) {
    const std::vector ids(extents.begin(), extents.end());
    for (size_t first = 0; first < ids.size(); first += page_ids_) {
      const auto some = std::span(ids).subspan(first, std::min(page_ids_, ids.size() - first));
      const auto found = VDISK_TRY(maps_.extents.fetch_all(some));
      for (const vdiskmap::ExtentId id : some) {
        if (!found.contains(id))
          return fail(Code::kCorrupt, "extent {} is missing; see 'vdisk scrub'", id.value);
      }
    }
    return {};
  }

  Status sweep() {
    const uint64_t number = progress_.cursor;
    if (number >= progress_.pages.size()) {
      accounts_.totals().groupless_blocks = progress_.groupless_blocks;
      enter(Phase::kCount);
      return key_.save(progress_);
    }
    const AuditMarks::Page page =
        VDISK_TRY(marks_.read(number, {progress_.steps.begin(), progress_.steps.end()}));
    // Without all of its marks, a page would pass for garbage. Another node removes them only after
    // it has saved later progress, which makes this save fail.
    if (page.keys != progress_.pages[number].keys) return key_.save(AuditProgress{progress_.kind});
    VDISK_TRY(key_.save(progress_));

    const BlocksById& reached = page.of(Kind::kReached);
    std::vector<vdiskmap::MapNodeId> dead_nodes;
    for (const auto& [id, nothing] : page.of(Kind::kListedNodes)) {
      if (!reached.contains(id)) dead_nodes.push_back({id});
    }
    BlocksByExtent dead;
    for (const auto& [id, nothing] : page.of(Kind::kListedExtents)) {
      const auto found = reached.find(id);
      dead[{id}] = found != reached.end() ? ~found->second : ~vdiskmap::BlockSet();
    }
    VDISK_TRY(sweep_extents(dead));
    VDISK_TRY(maps_.map_nodes.remove(VDISK_TRY(maps_.map_nodes.handles_of(dead_nodes))));
    ++progress_.cursor;
    VDISK_TRY(key_.save(progress_));
    return marks_.remove(number);
  }

  // Lists each extent that is in use in its group's index, if that entry has been lost.
  Status mend_index(const vdiskmap::ExtentsById& extents) {
    std::map<GroupId, std::vector<vdiskmap::ExtentId>> by_group;
    for (const auto& [id, stored] : extents) {
      if (stored.extent.group) by_group[stored.extent.group].push_back(id);
    }
    vdiskmap::Batch batch(maps_.store);
    for (auto& [group, ids] : by_group) {
      const auto listed = VDISK_TRY(maps_.group_index.list(group));
      std::erase_if(ids,
                    [&](vdiskmap::ExtentId id) { return std::ranges::binary_search(listed, id); });
      if (!ids.empty() && !maps_.groups.get(group).is(Code::kNotFound))
        VDISK_TRY(maps_.group_index.add(group, std::move(ids), batch));
    }
    return batch.flush();
  }

  Status sweep_extents(const BlocksByExtent& dead) {
    UsageChanges changes;
    ExtentUpdater updater(maps_, changes);
    const Status swept = [&]() -> Status {
      VDISK_TRY(updater.unmap(dead));
      std::vector<vdiskmap::ExtentId> ids;
      for (const auto& [id, blocks] : dead) ids.push_back(id);
      // gc removes an unused extent together with its group, but cannot if that is gone already.
      std::vector<vdiskmap::ExtentId> homeless;
      const auto extents = VDISK_TRY(maps_.extents.fetch_all(ids));
      VDISK_TRY(mend_index(extents));
      for (const auto& [id, stored] : extents) {
        const GroupId group = stored.extent.group;
        if (!group) progress_.groupless_blocks += stored.still_mapped().count();
        if (group && stored.still_mapped().none() && maps_.groups.get(group).is(Code::kNotFound))
          homeless.push_back(id);
      }
      return updater.remove_unused(homeless);
    }();
    accounts_.apply(changes);
    // This makes gc check about as many entries of the fingerprint index as there are.
    accounts_.totals().fingerprints_to_check += 10 * dead.size();
    return swept;
  }

  // Every extent that a map names exists and is indexed by now, so no group has lost any that
  // matters.
  Result<bool> count() {
    const size_t most = std::max<size_t>(page_ids_ / 128, 4);
    const auto groups = VDISK_TRY(maps_.groups.list({progress_.cursor}, most));
    std::map<GroupId, vdiskmap::GroupUsage> usages;
    for (const auto& [id, record] : groups) {
      if (!record.usage) continue;
      auto counted =
          VDISK_TRY(accounts_.count(id, GroupAccounts::Shrinking::kExpected, pass_.report));
      if (!counted) continue;
      counted->usage.has_lost_extents = false;
      usages[id] = counted->usage;
      VDISK_TRY(pass_.pace(0, true));
    }
    VDISK_TRY(accounts_.store(usages));
    if (groups.size() == most) {
      progress_.cursor = groups.rbegin()->first.value;
      VDISK_TRY(key_.save(progress_));
      return true;
    }
    accounts_.invalidate();
    // A failed save makes sure that these are not the marks of an audit that has begun since.
    VDISK_TRY(key_.save(progress_));
    VDISK_TRY(marks_.remove_all());
    VDISK_TRY(key_.clear());
    return false;
  }

  const GcPass& pass_;
  vdiskmap::Maps& maps_;
  GroupAccounts& accounts_;
  const uint64_t id_;
  const size_t page_ids_;  // A page has at most this many extents, and as many map nodes.
  vdiskmap::ProgressKey key_{maps_.store, kAuditTask};
  AuditMarks marks_{maps_, id_};
  AuditProgress progress_;
};

}  // namespace

Result<AuditState> read_audit_state(metastore::Store& store) {
  const auto progress = VDISK_TRY(vdiskmap::ProgressKey(store, kAuditTask).load<AuditProgress>());
  return progress ? progress->kind : AuditState::kNone;
}

Status request_audit(metastore::Store& store, AuditState kind) {
  vdiskmap::ProgressKey key(store, kAuditTask);
  const auto progress = VDISK_TRY(key.load<AuditProgress>());
  return progress && kind == AuditState::kRoutine ? Status() : key.save(AuditProgress{kind});
}

Result<bool> take_audit_step(const GcPass& pass, GroupAccounts& accounts, size_t memory_bytes) {
  const uint64_t id = VDISK_TRY(pass.maps.ids.next_number());
  auto has_more = AuditStep(pass, accounts, memory_bytes, id).run();
  best_effort(accounts.save());  // The totals are hints, and the next round stores them again.
  return has_more;
}

}  // namespace vdisk::blockdev
