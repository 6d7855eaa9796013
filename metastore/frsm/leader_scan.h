// The scan with which a new leader learns the latest state of every key in its range. The paper
// calls it the leader scan. It is Paxos's prepare phase for the whole range, a page at a time, and
// runs in the background while the Proposer serves requests.
//
// The leader and one other voter are a majority. The two compare each page by its digest. If the
// pages differ, the voter sends its own, and the leader adopts each state that ranks higher. At the
// end the leader seals its own replica, and the RangeReplicators take over.
#pragma once

#include "metastore/frsm/proposer.h"

namespace vdisk::metastore::frsm {

class LeaderScan {
 public:
  // `on_sealed` is called once the scan is complete, and this node's seal is durable.
  LeaderScan(LeaderTerm& leader_term, Proposer& proposer, std::function<void()> on_sealed);

  void tick();
  void on(const PageReply& answer);

 private:
  // Sends the digest of the next page to a reachable voter.
  void ask();
  void merge(const PageReply& theirs, const Page& own);
  // Moves on to the page that starts at `end`. An empty `end` completes the scan.
  void advance(const std::string& end);

  LeaderTerm& leader_term_;
  Context& context_;
  Proposer& proposer_;
  const std::function<void()> on_sealed_;
  bool reading_ = false;    // The scan is waiting for this node's drive.
  uint64_t round_ = 0;      // The Compare that awaits its answer, or zero.
  size_t voter_index_ = 0;  // Chooses the voter to ask. It moves on when one does not answer.
  unsigned tries_ = 0;
  SlowTime ask_at_;
};

}  // namespace vdisk::metastore::frsm
