#include "blockdev/space/round_start.h"

#include <absl/container/flat_hash_set.h>

namespace vdisk::blockdev {
namespace {

using vdiskmap::DiskId;
using vdiskmap::DroppedRoots;
using vdiskmap::StoredDroppedRoot;

class RoundStarter {
 public:
  explicit RoundStarter(const GcPass& pass) : maps_(pass.maps), gc_(pass.gc) {}

  Result<RoundStart> run() {
    const auto barrier = VDISK_TRY(gc_.begin_barrier(GcBarrier::Purpose::kCollect));
    // A metastore that has yet to settle a failure may later apply a change that the scans miss.
    VDISK_TRY(maps_.store.health());
    VDISK_TRY(list());
    VDISK_TRY(barrier->wait_for_guards());
    // No record may be withdrawn that a node outside the barrier has just written for a checkpoint.
    VDISK_TRY(barrier->confirm());
    VDISK_TRY(read_disks());
    VDISK_TRY(withdraw_records_of_kept_roots());
    VDISK_TRY(barrier->wait_for_guards());
    const GcBarrier::Pins pins = VDISK_TRY(barrier->take_pinned());
    VDISK_TRY(barrier->confirm());
    VDISK_TRY(maps_.store.health());
    VDISK_TRY(begin_unpinned(pins.all));
    VDISK_TRY(abandon_unfinished());
    return std::move(start_);
  }

 private:
  Status list() {
    VDISK_TRY(maps_.dropped.for_each([&](StoredDroppedRoot record) {
      (record.is_begun ? start_.begun : waiting_).push_back(std::move(record));
      return Status();
    }));
    start_.notes = VDISK_TRY(maps_.recounts.list());
    return maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
      if (!disk.unfinished.empty()) unfinished_[disk.id] = disk.unfinished;
      return Status();
    });
  }

  Status read_disks() {
    std::set<NodeId> writers;
    VDISK_TRY(maps_.disks.for_each([&](const vdiskmap::DiskRecord& disk) {
      roots_[disk.id] = disk.content.root;
      for (const vdiskmap::JournalGroup& part : disk.content.journal)
        start_.in_journal.insert(part.group);
      if (disk.tenure == vdiskmap::Tenure::kHeld) writers.insert(disk.owner);
      if (!disk.abandoned.empty()) start_.abandoned[disk.id] = disk.abandoned;
      return Status();
    }));
    start_.writers = std::max<size_t>(writers.size(), 1);
    return {};
  }

  Result<bool> keep_root(const StoredDroppedRoot& record) {
    if (!record.snapshot.empty())
      return maps_.snapshots.keep_root(record.disk, record.snapshot, record.root);
    const auto current = roots_.find(record.disk);
    if (current == roots_.end() || current->second != record.root) return false;
    return maps_.disks.keep_root(record.disk, record.root);
  }

  // A record is written before its root is dropped, and the drop may have failed or still be on its
  // way.
  Status withdraw_records_of_kept_roots() {
    vdiskmap::Batch removals(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
    for (StoredDroppedRoot& record : std::exchange(waiting_, {})) {
      if (VDISK_TRY(keep_root(record))) {
        VDISK_TRY(removals.add(DroppedRoots::removal(record)));
      } else {
        waiting_.push_back(std::move(record));
      }
    }
    return removals.flush();
  }

  // An owner that gc has gone on without may still pin its old root, and write a record for it.
  Result<bool> was_reaped(vdiskmap::MapRoot root) {
    return VDISK_TRY(maps_.map_nodes.handles_of({&root.node, 1})).empty();
  }

  Status begin_unpinned(const std::vector<PinnedContent>& pins) {
    absl::flat_hash_set<vdiskmap::MapNodeId> pinned;
    for (const PinnedContent& pin : pins) {
      if (pin.root.node) pinned.insert(pin.root.node);
      for (const GroupId group : pin.journal) {
        if (start_.in_journal.insert(group).second) start_.has_pinned = true;
      }
    }
    vdiskmap::Batch marks(maps_.store, vdiskmap::Batch::Conflicts::kSkip);
    for (StoredDroppedRoot& record : waiting_) {
      if (pinned.contains(record.root.node) && !VDISK_TRY(was_reaped(record.root))) {
        start_.has_pinned = true;
        continue;
      }
      record.is_begun = true;
      VDISK_TRY(marks.add(DroppedRoots::replacement(record), [&](metastore::Version version) {
        record.version = version;
        start_.begun.push_back(record);
      }));
    }
    return marks.flush();
  }

  Status abandon_unfinished() {
    for (const auto& [id, checkpoints] : unfinished_) {
      const auto disk = maps_.disks.abandon_checkpoints(id, checkpoints);
      if (disk.is(Code::kNotFound)) continue;
      if (!disk) return Failure(disk.error());
      if (!disk->abandoned.empty()) start_.abandoned[id] = disk->abandoned;
    }
    return {};
  }

  vdiskmap::Maps& maps_;
  GcCoordinator& gc_;
  RoundStart start_;
  std::vector<StoredDroppedRoot> waiting_;  // The records that are not begun.
  std::map<DiskId, std::vector<vdiskmap::IdRange>> unfinished_;
  std::map<DiskId, vdiskmap::MapRoot> roots_;
};

}  // namespace

Result<RoundStart> start_round(const GcPass& pass) { return RoundStarter(pass).run(); }

}  // namespace vdisk::blockdev
