// The figures by which gc steers, in format 2: the sums over all counted groups, and the groups in
// which some pass has work to do. They are kept in memory between rounds, so that a round need not
// read the group map. It is read again only if another node has run a round, or a change has
// failed.
#pragma once

#include <set>

#include "blockdev/io/group_store.h"
#include "blockdev/space/group_usage.h"
#include "blockdev/space/reports.h"
#include "blockdev/space/settings_cache.h"
#include "vdiskmap/gc_records.h"

namespace vdisk::blockdev {

// Only the pass that has the GcLease uses it.
class GroupAccounts {
 public:
  // Whether a group may have fewer extents than at its last count. That is so if gc has been moving
  // or removing them. Otherwise it means that they have been lost.
  enum class Shrinking : bool { kUnexpected, kExpected };

  // It lists as many groups as fit in `memory_bytes`, preferring those with the most garbage.
  GroupAccounts(vdiskmap::Maps& maps, GroupStore& groups, size_t memory_bytes)
      : maps_(maps), groups_(groups), memory_bytes_(memory_bytes) {}

  // Starts a round, which ends any that another node may still think it has. All other calls come
  // after this one.
  Status begin_round();
  // Stores the totals. That ends the work that other nodes are doing for the round.
  Status save();

  vdiskmap::StoredTotals& totals() { return totals_; }
  // The groups that have garbage worth moving, are small, or wait for dedup or compression.
  const std::map<GroupId, vdiskmap::GroupUsage>& listed() const { return listed_; }
  // Whether there were more such groups than fit.
  bool has_overflowed() const { return has_overflowed_; }
  bool is_small(const vdiskmap::GroupUsage& usage) const { return usage.bytes < small_bytes_; }
  // The groups that had no usage when the group map was last read, and have none yet.
  const std::set<GroupId>& uncounted() const { return uncounted_; }

  struct Counted {
    vdiskmap::GroupRecord record;
    vdiskmap::GroupUsage usage;
    vdiskmap::ExtentsById extents;
  };
  // Counts a group that is in no journal. Returns none if it is gone, or if its drive is, which
  // `report` then notes. Call store() afterwards, before any other change of the group.
  Result<std::optional<Counted>> count(GroupId id, Shrinking shrinking, PassReport& report);
  Status store(const std::map<GroupId, vdiskmap::GroupUsage>& usages);
  // Counts a group that dedup or compression has been through, and stores what that has left to do.
  Status stamp(GroupId id, Setting setting, SettingsCache& settings, PassReport& report);

  void apply(const UsageChanges& changes);
  void note_removed(GroupId id, const vdiskmap::GroupUsage& usage);
  // Makes the next round read the group map again.
  void invalidate() { is_valid_ = false; }

 private:
  Status read_group_map();
  void replace(GroupId id, const std::optional<vdiskmap::GroupUsage>& before,
               const vdiskmap::GroupUsage& after);
  void drop_least_useful();

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  const size_t memory_bytes_;
  bool is_valid_ = false;
  bool has_overflowed_ = false;
  uint64_t small_bytes_ = 0;
  vdiskmap::StoredTotals totals_;
  std::map<GroupId, vdiskmap::GroupUsage> listed_;
  std::set<GroupId> uncounted_;
};

}  // namespace vdisk::blockdev
