// Gives the space of garbage back, in format 2. It picks groups by their kept figures, reads their
// extents to be sure, and then removes them or has the Evacuator empty them.
//
// Invariant: a group is removed only if it has been counted, which means that it is in no journal,
// and if a count after the round's barrier has found no extent in it and none lost.
#pragma once

#include "blockdev/space/evacuator.h"
#include "blockdev/space/group_accounts.h"

namespace vdisk::blockdev {

// It lasts for one round.
class Compactor {
 public:
  // It keeps `bound` up to date, and renews the writers' grant as it frees space.
  Compactor(const GcPass& pass, GroupAccounts& accounts, GarbageBound& bound)
      : pass_(pass), accounts_(accounts), bound_(bound) {}

  // Renews the writers' grant from the accounts.
  void renew();
  // Removes the groups in which nothing is needed. That takes no free space.
  Status remove_empty_groups();
  // Empties the groups that are worth it, sparsest first, and with `half_dead_too` all that are at
  // least half garbage. Returns whether it has stopped early, after copying about `most_bytes`.
  Result<bool> empty_sparse_groups(bool half_dead_too, uint64_t most_bytes);

 private:
  using Counted = GroupAccounts::Counted;

  Result<std::optional<Counted>> examine(GroupId id, GroupAccounts::Shrinking shrinking);
  Status remove_if_empty(const std::vector<GroupId>& ids);
  Status clear_unneeded(const vdiskmap::ExtentsById& extents);
  Status try_emptying(GroupId id, bool is_wanted);
  Status finish_moves(const std::vector<Evacuator::Move>& moves);
  Result<bool> offer_all(const std::vector<GroupId>& ids, bool half_dead_too, uint64_t most_bytes);

  const GcPass pass_;
  GroupAccounts& accounts_;
  GarbageBound& bound_;
  Evacuator evacuator_{pass_, bound_, [this](const auto& moves) { return finish_moves(moves); }};
  SettingsCache settings_{pass_.maps.disks};
  std::set<GroupId> tried_;  // A group that could not be removed is not tried again in this round.
  // The groups whose extents have been copied since the last commit, each with its note in the
  // RecountQueue.
  std::map<GroupId, vdiskmap::RecountNote> moving_;
};

}  // namespace vdisk::blockdev
