// The I/O that the protocol asks for.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

// What a replica keeps for a whole range.
struct RangeState {
  Term promised;
  Peer leader;  // Of that term.
  Term sealed;
};
using RangeStates = std::map<RangeNo, RangeState>;

// That of each range on a cluster's first node.
inline constexpr RangeState kFounding{{}, {}, {1}};

// To be stored all or none, in order, and synced. There is one at a time.
struct Commit {
  struct Write {
    RangeNo range = 0;
    std::string key;
    StatePtr state;  // Null erases it.
  };

  std::vector<Write> writes;
  RangeStates ranges;
};

// These two may run beside each other and beside a commit, and may see that commit or not.
struct KeyRead {
  uint64_t id = 0;
  RangeNo range = 0;
  std::string key;
};
struct PageRead {
  uint64_t id = 0;
  RangeNo range = 0;
  Span span;
  size_t most_keys = 0;
};

struct Actions {
  std::vector<Frame> frames;
  std::optional<Commit> commit;
  std::vector<KeyRead> key_reads;
  std::vector<PageRead> page_reads;
  bool wants_layout = false;  // There is a newer one, or reason to make one.
};

}  // namespace vdisk::metastore::frsm
