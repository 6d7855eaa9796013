// The protocol's basic types: terms, the Paxos state that a replica keeps for one key, and pages of
// keys.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <tuple>
#include <vector>

#include "base/ids.h"
#include "metastore/store.h"

namespace vdisk::metastore::frsm {

// Paxos's proposal number, shared by all keys of a range like a term in Raft. It is the epoch of
// the layout that appointed the range's leader. Only one incarnation of one node proposes in a
// term. It proposes one state of a key at a time, each built on the one before.
using Term = Position<struct TermTag>;

// Counts the starts of a node, so that its messages can be told from those of an earlier run.
using Incarnation = Position<struct IncarnationTag>;
// The incarnation of a non-member client: a client, such as a benchmark, that is not a member of
// the cluster.
inline constexpr Incarnation kNonMemberIncarnation{uint64_t{1} << 62};

// The number of a range, which is an arc of the hash ring (ring.h).
using RangeNo = uint8_t;

// A new key's epoch has the term in its high bits and a count in its low bits. So a key that is
// deleted and created again gets a higher epoch, even after its tombstone has been purged.
inline constexpr int kEpochCountBits = 36;
inline constexpr Term kLastTerm{(uint64_t{1} << (64 - kEpochCountBits)) - 1};
inline Term term_of(Version version) { return {version.epoch >> kEpochCountBits}; }

// A key's value and its Paxos state, which the paper calls the key's clock. A default-constructed
// KeyState stands for a key that is not stored.
struct KeyState {
  Version version;
  Term accepted;        // The term in which the replica accepted this state.
  uint64_t writer = 0;  // The tag of the request that made this version.
  bool live = false;    // False for a tombstone, and for a key that is not stored.
  std::string value;    // A tombstone's value says when it was made (tombstone.h).

  bool same_as(Version other, uint64_t other_writer) const {
    return version == other && writer == other_writer;
  }
};
using StatePtr = std::shared_ptr<const KeyState>;

// Of two states of a key, the one with the higher rank prevails. `sealed` is the term in which the
// state's replica accepted the whole range, absent keys included.
inline std::tuple<Term, Version> rank(const KeyState& state, Term sealed = {}) {
  return {std::max(state.accepted, sealed), state.version};
}

// Returns a copy of `state` that is marked as accepted in `term`.
StatePtr accepted_in(Term term, const KeyState& state);

// The keys from `from` up to, but not including, `end`.
struct Span {
  std::string from;
  std::string end;  // Empty for no bound.

  bool contains(std::string_view key) const { return key >= from && (end.empty() || key < end); }
  // Shortens the span so that it ends no later than `other_end`.
  void clip(const std::string& other_end);

  // The keys that start with `prefix` and come after `after`.
  static Span of(std::string_view prefix, std::string_view after);
};

// Returns the least key that is greater than `key`.
inline std::string key_after(std::string_view key) { return std::string(key).append(1, '\0'); }

struct Item {
  std::string key;
  StatePtr state;
};

// All that a replica stores within a span of one range, in key order.
struct Page {
  Span span;
  std::vector<Item> items;

  // Returns null if the page does not have the key.
  const Item* find(std::string_view key) const;
  // A hash that is equal for pages with equal content, in whatever terms they were accepted.
  uint64_t digest() const;
};

// Fills a page. If the page gets full, its span ends at the first key that was left out.
class PageBuilder {
 public:
  static constexpr size_t kFullBytes = 256 * kKiB;

  PageBuilder(Span span, size_t most_keys) : page_{std::move(span), {}}, most_keys_(most_keys) {}

  // Items must come in key order. Returns false, and leaves the item out, if the page is full.
  bool add(Item item);
  Page take() { return std::move(page_); }

 private:
  Page page_;
  const size_t most_keys_;
  size_t bytes_ = 0;
};

}  // namespace vdisk::metastore::frsm
