#include "metastore/frsm/table.h"

namespace vdisk::metastore::frsm {
namespace {

size_t cost_of(const std::string& key, const StatePtr& state) {
  constexpr size_t kBookkeeping = 320;
  return kBookkeeping + key.size() + (state ? state->value.size() : 0);
}

}  // namespace

Table::Table(const Tuning& tuning, Counters& counters, const RangeStates& saved)
    : tuning_(tuning), counters_(counters), ranges_(tuning.ranges), cache_(tuning.cache_bytes) {
  for (const auto& [range, state] : saved) ranges_.at(range) = state;
}

std::optional<Table::Known> Table::in_memory(const std::string& key) {
  if (auto cached = cache_.get(key)) return cached;
  const auto found = recent_.find(key);
  if (found == recent_.end()) return std::nullopt;
  return Known{found->second.state ? found->second.state : absent_, {}};
}

// Large values are not cached, since one of them would evict many small keys.
void Table::cache(const std::string& key, const Known& known) {
  if (known.state->value.size() <= 16 * kKiB) cache_.put(key, known, cost_of(key, known.state));
}

void Table::get(RangeNo range, const std::string& key, std::function<void(const Known&)> then) {
  if (const auto known = in_memory(key)) {
    ++counters_.cache_hits;
    then(*known);
    return;
  }
  ++counters_.cache_misses;
  key_reads_.push_back({++reads_, range, key});
  reading_.emplace(reads_, Reading{durable_, changes_, range, key, 0, std::move(then), {}});
}

void Table::get_page(RangeNo range, Span span, size_t most_keys, OnPage then) {
  page_reads_.push_back({++reads_, range, std::move(span), most_keys});
  reading_.emplace(reads_, Reading{durable_, changes_, range, {}, most_keys, {}, std::move(then)});
}

void Table::when_durable(std::function<void()> then) {
  if (durable_ == changes_ && waiting_.empty()) {
    then();
  } else {
    waiting_.emplace_back(changes_, std::move(then));
  }
}

void Table::put(RangeNo range, const std::string& key, StatePtr state) {
  cache_.erase(key);
  unsynced_bytes_ += cost_of(key, state);
  recent_.insert_or_assign(key, Recent{range, state, ++changes_});
  recent_order_.emplace_back(changes_, key);
  next_.writes.push_back({range, key, std::move(state)});
}

void Table::note_chosen(const std::string& key, StatePtr state, Term term) {
  cache(key, {std::move(state), term});
}

void Table::set_range(RangeNo range, const RangeState& state) {
  ++changes_;
  ranges_.at(range) = next_.ranges[range] = state;
}

void Table::take_actions(Actions& actions) {
  actions.key_reads = std::exchange(key_reads_, {});
  actions.page_reads = std::exchange(page_reads_, {});
  if (committing_ != durable_ || changes_ == durable_) return;
  committing_ = changes_;
  committing_bytes_ = unsynced_bytes_;
  ++counters_.commits;
  counters_.keys_committed += next_.writes.size();
  actions.commit = std::exchange(next_, {});
}

void Table::on_committed() {
  durable_ = committing_;
  unsynced_bytes_ -= committing_bytes_;
  while (!waiting_.empty() && waiting_.front().first <= durable_) {
    const auto then = std::move(waiting_.front().second);
    waiting_.pop_front();
    then();
  }
  forget_old_changes();
}

Table::Reading Table::take_reading(uint64_t id) {
  auto entry = reading_.extract(id);
  VDISK_CHECK(!entry.empty());
  return std::move(entry.mapped());
}

void Table::on_key(uint64_t id, StatePtr state) {
  const Reading reading = take_reading(id);
  auto known = in_memory(reading.key);
  if (!known) {
    if (!state) state = absent_;
    cache(reading.key, known.emplace(Known{std::move(state), {}}));
  }
  reading.on_key(*known);
  forget_old_changes();
}

void Table::on_page(uint64_t id, Page page) {
  const Reading reading = take_reading(id);
  std::map<std::string, StatePtr> newer;
  std::set<std::string> changed;
  for (const auto& [key, recent] : recent_) {
    if (recent.range != reading.range || !page.span.contains(key)) continue;
    newer.emplace(key, recent.state);
    if (recent.change > reading.changes) changed.insert(key);
  }
  if (!newer.empty()) {
    for (Item& item : page.items) newer.try_emplace(std::move(item.key), std::move(item.state));
    PageBuilder merged(std::move(page.span), reading.most_keys);
    for (const auto& [key, state] : newer) {
      if (state && !merged.add({key, state})) break;
    }
    page = merged.take();
  }
  reading.on_page(std::move(page), changed);
  forget_old_changes();
}

void Table::forget_old_changes() {
  const uint64_t seen_by_all = reading_.empty() ? durable_ : reading_.begin()->second.durable;
  for (; !recent_order_.empty() && recent_order_.front().first <= seen_by_all;
       recent_order_.pop_front()) {
    const auto found = recent_.find(recent_order_.front().second);
    if (found->second.change == recent_order_.front().first) recent_.erase(found);
  }
}

}  // namespace vdisk::metastore::frsm
