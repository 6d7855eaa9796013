// Decides which extent groups are worth emptying, copies their live data out, and compresses that
// data on the way.
//
// Invariants:
// - An extent is changed only by CAS on the version under which its use was judged.
// - An extent's record names a new place only once the data there is durable.
// - Data that cannot be read stays where it is.
#pragma once

#include <set>

#include "blockdev/io/gc_coordinator.h"
#include "blockdev/space/extent_copier.h"
#include "blockdev/space/garbage_bound.h"
#include "blockdev/space/reports.h"
#include "blockdev/space/settings_cache.h"

namespace vdisk::blockdev {

enum class Effort : uint8_t {
  kKeepUp,    // Does just enough to keep the garbage within its bound, and the drives from filling.
  kTidy,      // Also compresses, and empties the groups that are at least a fifth garbage.
  kThorough,  // Like kTidy, but empties the groups that are at least 1/32 garbage.
};

// What the parts of one pass of gc share.
struct GcPass {
  vdiskmap::Maps& maps;
  GroupStore& groups;
  GcCoordinator& gc;
  GarbageBudget& budget;
  GcLease& lease;
  Effort effort;
  const Pace& pace;
  PassReport& report;

  // The groups that a pass has looked at for dedup, or for compression and emptying, in its earlier
  // calls. If it has such a set, it does not look at them again, so that a group which it cannot
  // finish does not use up each of its turns.
  using Visited = std::set<std::pair<Setting, GroupId>>;
  Visited* visited = nullptr;
  bool is_first_visit(Setting setting, GroupId group) const {
    return visited == nullptr || visited->emplace(setting, group).second;
  }
};

// Returns the record of an extent that needs none of its stored blocks any more.
vdiskmap::StoredExtent without_group(vdiskmap::StoredExtent stored);

// Calls GroupStore::seal_abandoned. If that fails, it notes that as skipped and returns false.
bool seal_abandoned_group(const GcPass& pass, GroupId id);

// A group that is in no journal, and the extents that have needed blocks in it.
struct LiveGroup {
  struct Member {
    vdiskmap::ExtentId id;
    vdiskmap::StoredExtent stored;
    vdiskmap::BlockSet needed;
  };
  GroupId id;
  uint64_t bytes = 0;
  uint64_t needed_bytes = 0;
  std::vector<Member> members = {};
};

class Evacuator {
 public:
  // A pass merges small groups once there are this many.
  static constexpr int kManySmallGroups = 8;

  struct Move {
    GroupId from;
    GroupId to;
  };
  // Is called after each commit, with an entry for each extent that has moved.
  using OnCommit = std::function<Status(const std::vector<Move>&)>;

  // `bound` must outlive it, and the caller keeps that up to date.
  Evacuator(const GcPass& pass, const GarbageBound& bound, OnCommit on_commit)
      : pass_(pass), bound_(bound), on_commit_(std::move(on_commit)) {}

  // Whether a group of that size is worth emptying, if that would free `gain` bytes.
  bool is_worth_emptying(uint64_t bytes, uint64_t gain) const;
  // Copies the group's data if that is worth it or `is_wanted`, and returns whether it has.
  // Otherwise it only notes that compression was tried. It may commit earlier copies first.
  Result<bool> offer(const LiveGroup& group, bool is_wanted);
  // How many bytes it has copied in all.
  uint64_t copied() const { return committed_ + copier_.bytes(); }
  // Points the extents' records at their copies.
  Status commit();
  // If the drives are too full to copy, this notes that and returns success, so that the work which
  // needs no space goes on. The copies that were not committed are garbage for a later pass.
  Status unless_full(Status moved);

  // Removes groups that no extent names, and calls `on_removed` for each. A group that its drive
  // refuses to remove is noted as skipped.
  struct EmptyGroup {
    vdiskmap::GroupRecord record;
    uint64_t bytes = 0;
    uint64_t garbage = 0;
  };
  Status remove(const std::map<GroupId, EmptyGroup>& empty,
                const std::function<void(GroupId)>& on_removed);

 private:
  bool wants_compression(const LiveGroup::Member& member);
  Result<uint64_t> try_compression(const LiveGroup& group, std::set<vdiskmap::ExtentId>& worth);
  Status note_compression_tried(const LiveGroup& group);
  Status move_out(const LiveGroup& group, const std::set<vdiskmap::ExtentId>& compressible);
  Result<std::vector<Move>> store_moves(const std::vector<ExtentCopier::Moved>& moved);

  const GcPass pass_;
  const GarbageBound& bound_;
  const OnCommit on_commit_;
  ExtentCopier copier_{pass_.groups, pass_.lease};
  SettingsCache settings_{pass_.maps.disks};
  std::map<vdiskmap::ExtentId, GroupId> old_groups_;  // Of the extents that the copier has.
  uint64_t committed_ = 0;
  uint64_t garbage_moving_ = 0;  // What the next commit frees.
};

}  // namespace vdisk::blockdev
