// What a replica keeps for a key, and for a run of keys.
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

// A proposal number: the epoch of the layout that made a range's leader. One life of one node has
// it, and proposes under it one state of a key at a time, each built on the one before.
using Term = Position<struct TermTag>;

// Rises each time a node starts.
using Life = Position<struct LifeTag>;
// That of a caller which is no node.
inline constexpr Life kGuestLife{uint64_t{1} << 62};

// An arc of the ring.
using RangeNo = uint8_t;

// A new key's epoch is the term, and then a count. So it exceeds that of every earlier life of the
// key, also once its tombstone has gone.
inline constexpr int kEpochCountBits = 36;
inline constexpr Term kLastTerm{(uint64_t{1} << (64 - kEpochCountBits)) - 1};
inline Term term_of(Version version) { return {version.epoch >> kEpochCountBits}; }

// As made, that of a key which is not stored.
struct KeyState {
  Version version;
  Term accepted;
  uint64_t writer = 0;  // The tag of the request that made this version.
  bool live = false;
  std::string value;  // Of a tombstone: when it was made.

  bool same_as(Version other, uint64_t other_writer) const {
    return version == other && writer == other_writer;
  }
};
using StatePtr = std::shared_ptr<const KeyState>;

// Of two states of a key, the one with the higher rank prevails. `sealed` is the term in which
// its replica accepted the whole range, absent keys included.
inline std::tuple<Term, Version> rank(const KeyState& state, Term sealed = {}) {
  return {std::max(state.accepted, sealed), state.version};
}

StatePtr accepted_in(Term term, const KeyState& state);

// The keys from `from` up to, but without, `end`.
struct Span {
  std::string from;
  std::string end;  // Empty for no bound.

  bool contains(std::string_view key) const { return key >= from && (end.empty() || key < end); }
  // Ends no later than `other_end`.
  void clip(const std::string& other_end);

  // The keys that start with `prefix` and come after `after`.
  static Span of(std::string_view prefix, std::string_view after);
};

// The least key that is greater.
inline std::string key_after(std::string_view key) { return std::string(key).append(1, '\0'); }

struct Item {
  std::string key;
  StatePtr state;
};

// All that is stored within a span, in order.
struct Page {
  Span span;
  std::vector<Item> items;

  // Null if it is not there.
  const Item* find(std::string_view key) const;
  // Equal for equal content, in whatever terms it was accepted.
  uint64_t digest() const;
};

// Fills a page, and ends its span early if it gets full.
class PageBuilder {
 public:
  static constexpr size_t kFullBytes = 256 * kKiB;

  PageBuilder(Span span, size_t most_keys) : page_{std::move(span), {}}, most_keys_(most_keys) {}

  // In order. False, with the item left out, once the page is full.
  bool add(Item item);
  Page take() { return std::move(page_); }

 private:
  Page page_;
  const size_t most_keys_;
  size_t bytes_ = 0;
};

}  // namespace vdisk::metastore::frsm
