// A node's keys as the protocol sees them: what is on the drive, the changes on their way there,
// and a cache, which plays the part of the paper's clock cache. No call waits, so a key that has to
// be read from the drive holds up no other. All changes that are made while one commit is in flight
// go into the next, and share its sync.
//
// Invariants:
// - A callback gets the state as of the moment that it runs, with every change made so far.
// - Changes become durable in the order in which they were made.
// - A change stays in `recent_` until it is durable, and no read that may have missed it is still
//   in flight.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <set>
#include <unordered_map>

#include "base/lru_cache.h"
#include "metastore/frsm/actions.h"
#include "metastore/frsm/counters.h"

namespace vdisk::metastore::frsm {

class Table {
 public:
  struct Known {
    StatePtr state;  // Never null.
    Term chosen;     // The term in which this node, as leader, found it chosen. Zero if unknown.
  };
  // `changed` has the keys in the page's span that have been written since the page was asked for.
  using OnPage = std::function<void(Page page, const std::set<std::string>& changed)>;

  Table(const Tuning& tuning, Counters& counters, const RangeStates& saved);

  // Calls `then` at once if the key is in memory, and otherwise once it has been read.
  void get(RangeNo range, const std::string& key, std::function<void(const Known&)> then);
  void get_page(RangeNo range, Span span, size_t most_keys, OnPage then);
  // Calls `then` once every change made so far has been synced, which may be at once.
  void when_durable(std::function<void()> then);

  // A null `state` erases the key.
  void put(RangeNo range, const std::string& key, StatePtr state);
  // Caches that `state`, which must be the key's present state, was found chosen in `term`.
  void note_chosen(const std::string& key, StatePtr state, Term term);
  const RangeState& range(RangeNo range) const { return ranges_.at(range); }
  void set_range(RangeNo range, const RangeState& state);
  // How many callbacks of when_durable() are waiting.
  size_t waiting() const { return waiting_.size(); }
  bool is_backed_up() const { return unsynced_bytes_ > tuning_.backlog_bytes; }

  // A number that identifies the commit in flight, or zero if there is none.
  uint64_t commit_in_flight() const { return committing_ == durable_ ? 0 : committing_; }

  // Hands out the reads that are needed, and the next commit if none is in flight. The driver
  // reports their results through the three calls below.
  void take_actions(Actions& actions);
  void on_committed();
  // `state` is null if the key is not stored.
  void on_key(uint64_t id, StatePtr state);
  void on_page(uint64_t id, Page page);

 private:
  struct Recent {
    RangeNo range = 0;
    StatePtr state;
    uint64_t change = 0;
  };
  // A read from the drive that is in flight.
  struct Reading {
    uint64_t durable = 0;  // The values of durable_ and changes_ when the read was asked for.
    uint64_t changes = 0;
    RangeNo range = 0;
    std::string key;
    size_t most_keys = 0;
    std::function<void(const Known&)> on_key;
    OnPage on_page;
  };

  std::optional<Known> in_memory(const std::string& key);
  void cache(const std::string& key, const Known& known);
  Reading take_reading(uint64_t id);
  void forget_old_changes();

  const Tuning& tuning_;
  Counters& counters_;
  const StatePtr absent_ = std::make_shared<const KeyState>();
  std::vector<RangeState> ranges_;
  LruCache<std::string, Known> cache_;

  // Changes are numbered from 1. These are the last one made, the last one handed out in a commit,
  // and the last one synced.
  uint64_t changes_ = 0;
  uint64_t committing_ = 0;
  uint64_t durable_ = 0;
  size_t unsynced_bytes_ = 0;
  size_t committing_bytes_ = 0;
  Commit next_;
  std::unordered_map<std::string, Recent> recent_;
  std::deque<std::pair<uint64_t, std::string>> recent_order_;
  std::deque<std::pair<uint64_t, std::function<void()>>> waiting_;

  uint64_t reads_ = 0;
  std::map<uint64_t, Reading> reading_;
  std::vector<KeyRead> key_reads_;
  std::vector<PageRead> page_reads_;
};

}  // namespace vdisk::metastore::frsm
