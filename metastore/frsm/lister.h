// Answers List requests, which ask a leader for one page of its range.
//
// In leader-only mode and with a lease, the answer is the leader's own page. Only the keys that the
// Proposer is working on go without their states. Otherwise the answer has every key that any
// replica of a quorum has, all without states. The Requester reads each key that lacks a state.
#pragma once

#include <map>
#include <set>

#include "metastore/frsm/proposer.h"

namespace vdisk::metastore::frsm {

class Lister {
 public:
  Lister(LeaderTerm& leader_term, const Proposer& proposer)
      : leader_term_(leader_term), context_(leader_term.context), proposer_(proposer) {}

  void submit(Peer from, const Request& request);
  void on(const Follower& from, const PageReply& answer);
  // Drops the listings that are overdue. Their Requesters send them again or give up.
  void tick();

 private:
  static constexpr size_t kMostAtOnce = 256;

  struct Listing {
    Peer from;
    Request request;
    SlowTime overdue;
    Span span = {};  // Shrinks to the part that every answer so far covers.
    std::set<std::string> keys = {};
    Nodes votes = {};  // The replicas that have answered.
  };

  void on_own_page(uint64_t round, Page page);
  void add(uint64_t round, NodeId from, const Page& page);
  void finish(uint64_t round, Page page);

  LeaderTerm& leader_term_;
  Context& context_;
  const Proposer& proposer_;
  std::map<uint64_t, Listing> listings_;
};

}  // namespace vdisk::metastore::frsm
