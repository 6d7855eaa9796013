// Answers requests for a page of a range. In leader-only mode that is the leader's own page.
// Otherwise it is the keys that any of a quorum has, for the asker to read one by one.
#pragma once

#include <map>
#include <set>

#include "metastore/frsm/proposer.h"

namespace vdisk::metastore::frsm {

class Lister {
 public:
  Lister(Reign& reign, const Proposer& proposer)
      : reign_(reign), context_(reign.context), proposer_(proposer) {}

  void submit(Peer from, const Request& request);
  void on(const Follower& from, const Paged& answer);
  // Gives up on those that are overdue, for their askers to try again.
  void tick();

 private:
  static constexpr size_t kMostAtOnce = 256;

  struct Listing {
    Peer from;
    Request request;
    SlowTime overdue;
    Span span = {};
    std::set<std::string> keys = {};
    Nodes votes = {};
  };

  void on_own_page(uint64_t round, Page page);
  void add(uint64_t round, NodeId from, const Page& page);
  void finish(uint64_t round, Page page);

  Reign& reign_;
  Context& context_;
  const Proposer& proposer_;
  std::map<uint64_t, Listing> listings_;
};

}  // namespace vdisk::metastore::frsm
