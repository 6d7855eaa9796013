#include "metastore/frsm/purger.h"

#include "metastore/frsm/judge.h"

namespace vdisk::metastore::frsm {

Purger::Purger(Reign& reign, Proposer& proposer, std::list<Spreader>& spreaders)
    : reign_(reign),
      context_(reign.context),
      proposer_(proposer),
      spreaders_(spreaders),
      gathered_at_(context_.clocks.slow()),
      oldest_(gathered_at_) {}

void Purger::note_tombstone(SlowTime made) { oldest_ = std::min(oldest_.value_or(made), made); }

void Purger::tick() {
  if (const auto made = proposer_.take_oldest_tombstone()) note_tombstone(*made);
  const Duration linger = context_.tuning.linger;
  const SlowTime now = context_.clocks.slow();
  // Waiting half as long again lets one pass take many.
  if (!horizon_ && oldest_ && now > std::max(*oldest_, gathered_at_) + linger * 3 / 2) {
    horizon_ = now - linger;
    oldest_.reset();
    from_.clear();
  }
  if (!horizon_ || reading_) return;
  bool all_have_them = true;
  for (Spreader& spreader : spreaders_) {
    if (!spreader.ensure_passed(*horizon_)) all_have_them = false;
  }
  if (all_have_them) purge_next_page();
}

void Purger::purge_next_page() {
  reading_ = true;
  context_.table.when_durable(reign_.guard([this] {
    context_.table.get_page(reign_.range, {from_, {}}, context_.tuning.page_keys,
                            reign_.guard([this](const Page& page, const auto&) { purge(page); }));
  }));
}

void Purger::purge(const Page& page) {
  for (const auto& [key, state] : page.items) {
    if (state->live) continue;
    const SlowTime made = stamped_at(*state, reign_.layout.term).value_or(gathered_at_);
    if (made > *horizon_ || proposer_.is_busy(key)) {
      note_tombstone(made);
      continue;
    }
    ++context_.counters.tombstones_purged;
    context_.table.put(reign_.range, key, nullptr);
    for (const Follower& follower : reign_.followers) {
      context_.links.send(follower.node, Purge{reign_.round(0), key});
    }
  }
  reading_ = false;
  from_ = page.span.end;
  if (from_.empty()) horizon_.reset();
}

}  // namespace vdisk::metastore::frsm
