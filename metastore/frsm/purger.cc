#include "metastore/frsm/purger.h"

#include "metastore/frsm/tombstone.h"

namespace vdisk::metastore::frsm {

Purger::Purger(LeaderTerm& leader_term, Proposer& proposer, std::list<RangeReplicator>& replicators)
    : leader_term_(leader_term),
      context_(leader_term.context),
      proposer_(proposer),
      replicators_(replicators),
      scanned_at_(context_.clocks.slow()),
      oldest_(scanned_at_) {}

void Purger::note_tombstone(SlowTime made) { oldest_ = std::min(oldest_.value_or(made), made); }

void Purger::tick() {
  if (const auto made = proposer_.take_oldest_tombstone()) note_tombstone(*made);
  const Duration tombstone_grace = context_.tuning.tombstone_grace;
  const SlowTime now = context_.clocks.slow();
  // Waiting for half as long again as the grace period lets one pass erase many tombstones.
  if (!horizon_ && oldest_ && now > std::max(*oldest_, scanned_at_) + tombstone_grace * 3 / 2) {
    horizon_ = now - tombstone_grace;
    oldest_.reset();
    from_.clear();
  }
  if (!horizon_ || reading_) return;
  bool all_have_them = true;
  for (RangeReplicator& replicator : replicators_) {
    if (!replicator.ensure_replicated(*horizon_)) all_have_them = false;
  }
  if (all_have_them) purge_next_page();
}

void Purger::purge_next_page() {
  reading_ = true;
  context_.table.when_durable(leader_term_.guard([this] {
    context_.table.get_page(
        leader_term_.range, {from_, {}}, context_.tuning.page_keys,
        leader_term_.guard([this](const Page& page, const auto&) { purge(page); }));
  }));
}

void Purger::purge(const Page& page) {
  for (const auto& [key, state] : page.items) {
    if (state->live) continue;
    const SlowTime made = stamped_at(*state, leader_term_.layout.term).value_or(scanned_at_);
    if (made > *horizon_ || proposer_.is_busy(key)) {
      note_tombstone(made);
      continue;
    }
    ++context_.counters.tombstones_purged;
    context_.table.put(leader_term_.range, key, nullptr);
    for (const Follower& follower : leader_term_.followers) {
      context_.channels.send(follower.node, Purge{leader_term_.round(0), key});
    }
  }
  reading_ = false;
  from_ = page.span.end;
  if (from_.empty()) horizon_.reset();
}

}  // namespace vdisk::metastore::frsm
