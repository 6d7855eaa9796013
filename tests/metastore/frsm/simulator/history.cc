#include "tests/metastore/frsm/simulator/history.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <random>
#include <unordered_set>

namespace vdisk::test {
namespace {

using Kind = Call::Kind;

// A depth-first search over the orders that real time allows. It never visits a state twice.
class Search {
 public:
  Search(const std::vector<Call>& calls, int64_t bound)
      : calls_(calls), bound_(bound), placed_(calls.size()) {
    std::mt19937_64 random(1);
    for (size_t i = 0; i < calls.size(); ++i) {
      marks_.push_back(random());
      if (calls[i].kind == Kind::kUnknown) unknown_.push_back(i);
    }
  }

  bool succeeds(size_t first, uint64_t value) {
    while (first < calls_.size() && (placed_[first] || calls_[first].kind == Kind::kUnknown))
      ++first;
    if (first == calls_.size()) return true;
    furthest_ = std::max(furthest_, first);
    if (!visited_.insert(place_ ^ value).second) return false;

    const std::vector<size_t> candidates = possible_next(first, value);
    // A call that changes nothing and rules nothing out can be placed now without trying the
    // others.
    for (const size_t i : candidates) {
      if (!changes(calls_[i]) && settled_by(i).empty()) return try_next(i, first, value);
    }
    return std::ranges::any_of(candidates, [&](size_t i) { return try_next(i, first, value); });
  }

  size_t furthest() const { return furthest_; }

 private:
  static bool changes(const Call& call) {
    return call.kind == Kind::kChanged || call.kind == Kind::kUnknown;
  }

  static bool fits(const Call& call, uint64_t value) {
    if (call.kind == Kind::kConflict) return value != call.expected;
    return value == (changes(call) ? call.expected : call.value);
  }

  std::vector<size_t> possible_next(size_t first, uint64_t value) const {
    std::vector<size_t> found;
    uint64_t limit = Call::kNever;
    for (size_t i = first; i < calls_.size() && calls_[i].began < limit; ++i) {
      if (placed_[i] || calls_[i].kind == Kind::kUnknown) continue;
      limit = std::min(limit, calls_[i].ended);
      found.push_back(i);
    }
    for (const size_t i : unknown_) {
      if (!placed_[i]) found.push_back(i);
    }
    std::erase_if(found,
                  [&](size_t i) { return calls_[i].began > limit || !fits(calls_[i], value); });
    return found;
  }

  // The changes of unknown outcome that can no longer take effect once this read has been placed.
  std::vector<size_t> settled_by(size_t read) const {
    std::vector<size_t> settled;
    const Call& later = calls_[read];
    for (const size_t i : unknown_) {
      const Call& earlier = calls_[i];
      if (placed_[i] || later.kind != Kind::kRead) continue;
      if ((later.caller == earlier.caller && later.began > earlier.ended) ||
          later.began_at > earlier.began_at + bound_) {
        settled.push_back(i);
      }
    }
    return settled;
  }

  bool try_next(size_t next, size_t first, uint64_t value) {
    std::vector<size_t> taken = settled_by(next);
    taken.push_back(next);
    const auto flip = [&] {
      for (const size_t i : taken) {
        placed_[i] = !placed_[i];
        place_ ^= marks_[i];
      }
    };
    flip();
    const bool found = succeeds(first, changes(calls_[next]) ? calls_[next].value : value);
    flip();
    return found;
  }

  const std::vector<Call>& calls_;
  const int64_t bound_;
  std::vector<size_t> unknown_;
  std::vector<bool> placed_;
  std::vector<uint64_t> marks_;
  uint64_t place_ = 0;
  std::unordered_set<uint64_t> visited_;
  size_t furthest_ = 0;
};

std::string describe(const Call& call) {
  constexpr std::array kNames{"read", "listed", "changed", "conflict", "unknown"};
  return fmt::format("\n  {} us, events {} to {}, caller {}: {} {} -> {}", call.began_at,
                     call.began, static_cast<int64_t>(call.ended), call.caller,
                     kNames.at(static_cast<size_t>(call.kind)), call.expected, call.value);
}

}  // namespace

std::string check_history(std::vector<Call> calls, int64_t bound) {
  std::ranges::sort(calls, {}, &Call::began);
  Search search(calls, bound);
  if (search.succeeds(0, 0)) return "";
  const size_t stuck = search.furthest();
  std::string text = "no order explains the calls around this one:" + describe(calls[stuck]) + "\n";
  for (size_t i = stuck - std::min<size_t>(stuck, 12); i < std::min(calls.size(), stuck + 8); ++i) {
    text += describe(calls[i]);
  }
  return text;
}

}  // namespace vdisk::test
