// What nodes say to each other. Any message may be lost; none is seen twice or out of order, since
// Links drops those.
#pragma once

#include <variant>
#include <vector>

#include "metastore/frsm/clocks.h"
#include "metastore/frsm/key_state.h"

namespace vdisk::metastore::frsm {

// Heads each message from a leader to a replica, and comes back in the answer. A replica that
// heeds one has thereby promised to heed no earlier term, for any key of the range.
struct Round {
  RangeNo range = 0;
  Term term;
  uint64_t number = 0;
};

// The sender leads these ranges, and no others of the receiver's, and asks for a lease on each.
struct Beat {
  struct Lag {
    NodeId node;
    uint64_t changes = 0;  // Not known to have reached it.
    uint64_t ranges = 0;   // Not yet compared with it in their terms.
  };
  struct News {
    uint64_t leader_only = 0;  // How many of the sender's ranges are.
    std::vector<Lag> lags;
  };

  FastTime sent;
  std::vector<Round> claims;  // Each with the number of its latest Accept.
  News news;                  // For people only.
};
struct Granted {
  FastTime sent;
  std::vector<Round> claims;
};

// Paxos's prepare, and a quorum read. It names the leader's own state, to spare sending that back.
struct Query {
  Round round;
  std::string key;
  Version version;
  uint64_t writer = 0;
};
struct Queried {
  Round round;
  Term accepted;
  StatePtr state;  // Null if it is the one named.
};

struct Accept {
  Round round;
  std::string key;
  StatePtr state;
};
struct Accepted {
  Round round;
};

// The second phase of a delete. It has no answer.
struct Purge {
  Round round;
  std::string key;
};

// These four are answered by a Paged.
struct Compare {
  Round round;
  Span span;
  uint64_t digest = 0;
  bool wants_page = false;  // If it differs.
};
struct ListKeys {
  Round round;
  Span span;
  uint64_t most = 0;
};
// An accept of every key in the page's span, the absent ones included.
struct Copy {
  Round round;
  Page page;
};
// An accept of every key in the range, as the replica has it now.
struct Seal {
  Round round;
};
struct Paged {
  Round round;
  bool same = false;
  Term sealed;
  Page page;  // Its span is how far the replica got.
};

struct Read {
  std::string key;
};
struct List {
  Span span;
  uint64_t most = 0;  // Zero asks for an answer only in leader-only mode.
};
using Operation = std::variant<Read, Mutation, List>;

// Null for a List.
const std::string* key_of(const Operation& operation);

// From any node to a range's leader, which acts on it only within that term.
struct Request {
  Round round;  // Its number is the same in each attempt.
  uint64_t attempt = 0;
  uint64_t tag = 0;  // Unique to the operation.
  FastTime expires;  // On the leader's clock.
  Term in_doubt;     // Of the first earlier attempt that may have taken effect, if one may.
  std::shared_ptr<const Operation> operation;
};

enum class Verdict : uint8_t {
  kDone = 0,
  kConflict = 1,
  kUnknown = 2,  // An earlier attempt may have won, and been overwritten since.
  kNotRun = 3,   // This attempt did nothing, and never will.
};

struct Reply {
  uint64_t number = 0;
  uint64_t attempt = 0;
  Verdict verdict = Verdict::kDone;
  Version version;  // Of a change.
  StatePtr state;   // Of a read; null if the key is absent.
  Page page;        // Of a list. An item without a state has yet to be read.
};

// The positions travel: add, never reorder.
using Message = std::variant<Beat, Granted, Query, Queried, Accept, Accepted, Purge, Compare,
                             ListKeys, Copy, Seal, Paged, Request, Reply>;

// One run of a node.
struct Peer {
  NodeId node;
  Life life;

  bool operator==(const Peer&) const = default;
};

// All that one node has for another at the moment, whatever the keys.
struct Frame {
  Peer from;
  Peer to;
  uint64_t sequence = 0;
  FastTime sent;
  Term layout;  // The sender's.
  std::vector<Message> messages;
};

// Roughly how many bytes it takes.
size_t weight(const Operation& operation);
size_t weight(const Message& message);

}  // namespace vdisk::metastore::frsm
