// All that a node does as the leader of one range for one term.
#pragma once

#include <list>
#include <optional>

#include "metastore/frsm/gatherer.h"
#include "metastore/frsm/lister.h"
#include "metastore/frsm/planner.h"
#include "metastore/frsm/purger.h"

namespace vdisk::metastore::frsm {

class Leader {
 public:
  Leader(Context& context, RangeNo range, const RangeLayout& layout);

  Term term() const { return reign_.layout.term; }
  void tick();

  // These are of its term.
  void on(Peer from, Request request);
  void on_grant(NodeId from, const Round& claim, FastTime sent);
  void on(NodeId from, const Queried& answer);
  void on(NodeId from, const Accepted& answer);
  void on(NodeId from, const Paged& answer);

  // Adds its claim to a beat for `to`, if that is a follower.
  void claim(NodeId to, Beat& beat);
  void add_news(Beat::News& news) const;
  Progress progress() const;

 private:
  void start_spreading();

  Reign reign_;
  Proposer proposer_{reign_};
  Lister lister_{reign_, proposer_};
  Gatherer gatherer_;
  std::list<Spreader> spreaders_;
  std::optional<Purger> purger_;
};

}  // namespace vdisk::metastore::frsm
