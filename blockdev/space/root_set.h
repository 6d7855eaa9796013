// The roots that can keep data alive: those of the disks, of the snapshots, and of the DroppedRoots
// that the reaper has not begun.
//
// The set is read without stopping anything, and is complete all the same. A disk's keys are read
// before its DroppedRoots, so a root that leaves a key meanwhile is found in its record. And any
// root that is made meanwhile consists of one that was there, plus new data. This holds for as long
// as no record is marked as begun, which only a round of gc does.
#pragma once

#include <list>
#include <map>
#include <optional>

#include "blockdev/io/read_guard.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// One state of one disk.
struct DiskState {
  enum class Kind : uint8_t { kCurrent, kSnapshot, kDropped };

  Kind kind = Kind::kDropped;
  vdiskmap::MapRoot root;
  vdiskmap::Branch branch;
  vdiskmap::Generation generation;
  vdiskmap::Generation reach;  // The state has nothing that its disk made after this generation.
  std::string snapshot = {};
};

inline constexpr vdiskmap::Generation kAnyGeneration{UINT64_MAX};

DiskState state_of(const vdiskmap::DiskRecord& disk);
DiskState state_of(const vdiskmap::SnapshotRecord& snapshot);
DiskState state_of(const vdiskmap::DroppedRoot& dropped);

// It reads each disk's snapshots only when they are asked for. One thread uses it.
class RootSet {
 public:
  // Another disk that may share data with a given one.
  struct Relative {
    vdiskmap::DiskId disk;
    // The last generation of the given disk's own data that the relative can have, if it can have
    // any. Otherwise the two share only what both got from elsewhere.
    std::optional<vdiskmap::Generation> reach;
    bool may_be_ancestor = false;
  };
  // Says which states to leave out, as if they had been reaped.
  using IsGoing = std::function<bool(vdiskmap::DiskId, const DiskState&)>;

  // For the node that has the GcLease, and for the nodes that reap for it.
  explicit RootSet(vdiskmap::Maps& maps) : maps_(maps) {}
  // For a forecast, which runs beside gc and so pins the roots.
  RootSet(vdiskmap::Maps& maps, GuardRegistry& guards, IsGoing is_going)
      : maps_(maps), guards_(&guards), is_going_(std::move(is_going)) {}

  // Reads the disks, and then all DroppedRoots. Call it once, first.
  Status read();
  const std::map<vdiskmap::DiskId, std::vector<vdiskmap::StoredDroppedRoot>>& dropped() const {
    return dropped_;
  }
  // The result lasts as long as the set.
  Result<const std::vector<DiskState>*> states_of(vdiskmap::DiskId disk);
  // Returns the disk's ancestors first, starting with its own source.
  std::vector<Relative> relatives_of(vdiskmap::DiskId disk) const;
  // Whether the data that the disk makes can pass only to its clones, and to theirs.
  bool passes_only_down(vdiskmap::DiskId disk) const;

 private:
  struct KnownDisk {
    std::optional<vdiskmap::Ancestry> ancestry;
    std::vector<DiskState> states;
    bool has_all_states = false;
  };
  void add(const std::optional<ReadGuard>& guard, vdiskmap::DiskId disk, DiskState state);

  vdiskmap::Maps& maps_;
  GuardRegistry* const guards_ = nullptr;
  const IsGoing is_going_;
  std::map<vdiskmap::DiskId, KnownDisk> disks_;
  std::map<vdiskmap::DiskId, std::vector<vdiskmap::StoredDroppedRoot>> dropped_;
  std::list<RootPin> pins_;
};

// Reads the roots of a whole RootSet at once.
Result<std::vector<vdiskmap::MapRoot>> read_all_roots(vdiskmap::Maps& maps);

}  // namespace vdisk::blockdev
