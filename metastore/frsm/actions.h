// The I/O that the Engine asks its driver to do: frames to send, a commit to sync, keys to read.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore::frsm {

// What an acceptor stores for a whole range.
struct RangeState {
  Term promised;  // Messages of earlier terms are ignored, for every key of the range.
  Peer leader;    // The leader of the promised term.
  Term sealed;    // The last term in which it accepted the whole range (see Seal), or zero.
};
using RangeStates = std::map<RangeNo, RangeState>;

// The state in which each range starts on a cluster's first node. That node has all the keys there
// are, so its ranges count as sealed.
inline constexpr RangeState kBootstrapRangeState{{}, {}, {1}};

// Changes that must be stored atomically, in order, and synced. Only one commit is in flight at a
// time. The driver reports its end with Table::on_committed.
struct Commit {
  struct Write {
    RangeNo range = 0;
    std::string key;
    StatePtr state;  // Null erases the key.
  };

  std::vector<Write> writes;
  RangeStates ranges;
};

// Reads may run at the same time as each other and as a commit, and may or may not see that commit.
// The driver passes their results to Table::on_key and Table::on_page.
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
  // The driver should poll etcd now: a newer layout exists, or there is reason to plan one.
  bool wants_layout = false;
};

}  // namespace vdisk::metastore::frsm
