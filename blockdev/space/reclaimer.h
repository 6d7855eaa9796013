// gc in format 2, which costs what has changed and not what is stored. One round takes these steps:
// 1. Behind a GcBarrier, it finds the DroppedRoots that nobody uses any more, the checkpoints that
//    will never commit, and the groups that have left their journals (RoundStart).
// 2. The nodes reap those roots, which lowers the figures of the groups (Reaper).
// 3. It counts the groups that are new, or whose figures a crash may have left wrong.
// 4. It removes the empty groups, and empties the sparse ones (Compactor).
//
// docs/internals/gc.md argues that this never frees data that is in use.
#pragma once

#include "blockdev/space/compactor.h"
#include "blockdev/space/reaper.h"

namespace vdisk::blockdev {

// What a round has left for the next.
enum class GcBacklog : uint8_t {
  kNone,
  kWaiting,  // Some root or group is still pinned, so a later round should look again.
  kReady,    // The round has stopped early, and the next can go on at once.
};

// Except where a call says otherwise, only the pass that has the GcLease uses it.
class Reclaimer {
 public:
  struct Goal {
    // Whether to stop after a few seconds' work, so that other passes get their turn.
    bool is_bounded = false;
    // Whether to empty every group that is half garbage, as is due after a delete.
    bool empties_half_dead = false;
    // Whether to stop after step 3 and the removal of empty groups.
    bool only_counts = false;
  };

  Reclaimer(vdiskmap::Maps& maps, GroupStore& groups, GcCoordinator& gc, GarbageBudget& budget,
            const Options& options);

  // Runs one round, and renews the budget. The pass may give way whenever `pace` is called with no
  // bytes and `may_wait`, and has then lost none of its work.
  Result<GcBacklog> run_round(const GcPass& pass, const Goal& goal);
  GroupAccounts& accounts() { return accounts_; }

  // Renews the budget from the totals of the last round, while another node has the lease.
  void renew_from_stored_totals();

 private:
  class Round;
  Result<std::string> reap_for_other_node(std::string_view task, WorkShare share) const;

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GarbageBudget& budget_;
  const uint64_t leaves_in_step_;
  const Reaper reaper_;
  GroupAccounts accounts_;
  GarbageBound bound_;
  // Only renew_from_stored_totals() uses these two.
  metastore::Version totals_seen_;
  uint64_t checkpointed_at_last_look_ = 0;
};

}  // namespace vdisk::blockdev
