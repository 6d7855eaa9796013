// All that a node does as the leader of one range for one term. The Leader owns the parts that
// engine.h lists, and passes each message to the part that it is for.
#pragma once

#include <list>
#include <optional>

#include "metastore/frsm/leader_scan.h"
#include "metastore/frsm/lister.h"
#include "metastore/frsm/planner.h"
#include "metastore/frsm/purger.h"

namespace vdisk::metastore::frsm {

class Leader {
 public:
  Leader(Context& context, RangeNo range, const RangeLayout& layout);

  Term term() const { return leader_term_.layout.term; }
  void tick();

  // The Engine passes on only messages of this leader's range and term.
  void on(Peer from, Request request);
  // The follower has granted the lease that was asked for at `sent`.
  void on_grant(NodeId from, const Round& round, FastTime sent);
  void on(NodeId from, const Promise& answer);
  void on(NodeId from, const Accepted& answer);
  void on(NodeId from, const PageReply& answer);

  // Asks for a lease in a heartbeat for `to`, if that node is a follower of the range.
  void add_lease_request(NodeId to, Heartbeat& heartbeat);
  void add_stats(LeaderStats& stats) const;
  Progress progress() const;

 private:
  void start_replicating();

  LeaderTerm leader_term_;
  Proposer proposer_{leader_term_};
  Lister lister_{leader_term_, proposer_};
  LeaderScan scan_;
  // The replicators, one for each follower, and the purger exist once the scan is complete.
  std::list<RangeReplicator> replicators_;
  std::optional<Purger> purger_;
};

}  // namespace vdisk::metastore::frsm
