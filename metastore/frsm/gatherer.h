// The first half of the scan that leads to leader-only mode: a prepare of the whole range, a page
// at a time. This node and one other voter are a majority; where the other's state ranks higher,
// it is adopted. Pages that are equal cost a digest.
#pragma once

#include "metastore/frsm/proposer.h"

namespace vdisk::metastore::frsm {

class Gatherer {
 public:
  // `on_sealed` is called once the range is gathered, and sealed on this node.
  Gatherer(Reign& reign, Proposer& proposer, std::function<void()> on_sealed);

  void tick();
  void on(const Paged& answer);

 private:
  void ask();
  void merge(const Paged& theirs, const Page& own);
  void advance(const std::string& end);

  Reign& reign_;
  Context& context_;
  Proposer& proposer_;
  const std::function<void()> on_sealed_;
  bool reading_ = false;
  uint64_t round_ = 0;
  size_t witness_ = 0;
  unsigned tries_ = 0;
  SlowTime ask_at_;
};

}  // namespace vdisk::metastore::frsm
