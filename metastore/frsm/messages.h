// The messages that nodes send to each other. Any message may be lost. None is seen twice or out of
// order, since OrderedChannels drops those. wire.cc has their encoding.
#pragma once

#include <variant>
#include <vector>

#include "metastore/frsm/clocks.h"
#include "metastore/frsm/key_state.h"

namespace vdisk::metastore::frsm {

// Heads each message from a leader to an acceptor, and comes back in the answer. An acceptor that
// acts on a round has thereby promised to ignore all earlier terms, for every key of the range.
struct Round {
  RangeNo range = 0;
  Term term;
  uint64_t number = 0;
};

// How far a follower is behind, summed over the ranges of one leader.
struct ReplicationLag {
  NodeId node;
  uint64_t changes = 0;  // Accepts that are not known to have reached the node.
  uint64_t ranges = 0;   // Ranges that have yet to be sealed on the node in their current terms.
};
// What a node reports about the ranges that it leads. It is only shown to operators, and the
// protocol does not depend on it.
struct LeaderStats {
  uint64_t leader_only = 0;  // How many of them are in leader-only mode, with a lease.
  std::vector<ReplicationLag> lags;
};

// Goes to each other member every Tuning::heartbeat. It asks for a lease on each of the receiver's
// ranges that the sender leads, and releases the sender's leases on all the others.
struct Heartbeat {
  FastTime sent;
  std::vector<Round> leases;  // Each has the number of its range's latest Accept.
  LeaderStats stats;
};
struct HeartbeatReply {
  FastTime sent;              // Copied from the heartbeat. The leases count from then.
  std::vector<Round> leases;  // The leases that were granted.
};

// Paxos's prepare for one key, which also serves as a quorum read. It names the leader's own state
// by version and writer, so that an acceptor with the same state need not send it back.
struct Prepare {
  Round round;
  std::string key;
  Version version;
  uint64_t writer = 0;
};
// The answer to a Prepare.
struct Promise {
  Round round;
  Term accepted;  // The term in which the state was accepted, or the range sealed if that is later.
  StatePtr state;  // Null if it is the state that the Prepare named.
};

// Paxos's accept for one key. The answer, Accepted, is sent once the state is durable.
struct Accept {
  Round round;
  std::string key;
  StatePtr state;
};
struct Accepted {
  Round round;
};

// Erases a tombstone, which is the second phase of a delete. It has no answer.
struct Purge {
  Round round;
  std::string key;
};

// Asks whether the acceptor's page of `span` has that digest. Compare, ListKeys, Copy and Seal are
// each answered by a PageReply.
struct Compare {
  Round round;
  Span span;
  uint64_t digest = 0;
  bool wants_page = false;  // If the page differs, the answer should carry it.
};
// Asks for the first `most` keys of `span`, without their states.
struct ListKeys {
  Round round;
  Span span;
  uint64_t most = 0;
};
// An accept of every key in the page's span. Keys that the page lacks are accepted as absent.
struct Copy {
  Round round;
  Page page;
};
// An accept of every key in the range, absent ones included, as the acceptor has them now. The
// range is then "sealed" in that term on that replica, and no key has to be rewritten for it.
struct Seal {
  Round round;
};
struct PageReply {
  Round round;
  bool same = false;  // False if a Compare found a difference, and for ListKeys.
  Term sealed;        // The acceptor's RangeState::sealed. The answer to a Copy has zero.
  Page page;          // Its span says how far the acceptor got, which may be less than was asked.
};

// What a caller can ask of a leader: a Read, a Mutation (metastore/store.h) or a List.
struct Read {
  std::string key;
};
struct List {
  Span span;
  // The most keys to return. With zero, only a range in leader-only mode answers.
  uint64_t most = 0;
};
using Operation = std::variant<Read, Mutation, List>;

// Returns null for a List.
const std::string* key_of(const Operation& operation);

// Goes from any node to a range's leader, which acts on it only within the term that it names.
struct Request {
  Round round;  // Its number is the same in each attempt.
  uint64_t attempt = 0;
  uint64_t tag = 0;  // Unique to the operation. It is stored as KeyState::writer.
  FastTime expires;  // On the leader's clock. From then on the attempt is not begun.
  Term in_doubt;     // The term of the first earlier attempt that may have run, or zero.
  std::shared_ptr<const Operation> operation;
};

enum class ReplyCode : uint8_t {
  kDone = 0,
  kConflict = 1,
  kUnknown = 2,  // An earlier attempt may have succeeded, and been overwritten since.
  kNotRun = 3,   // This attempt did nothing, and never will.
};

struct Reply {
  // The first two fields are copied from the Request.
  uint64_t number = 0;
  uint64_t attempt = 0;
  ReplyCode code = ReplyCode::kDone;
  Version version;  // For a Mutation: the key's new version.
  StatePtr state;   // For a Read: the key's state, or null if the key is absent.
  Page page;        // For a List. An item without a state has yet to be read.
};

// A message's position in this list is its type on the wire. Append new ones, and never reorder.
using Message = std::variant<Heartbeat, HeartbeatReply, Prepare, Promise, Accept, Accepted, Purge,
                             Compare, ListKeys, Copy, Seal, PageReply, Request, Reply>;

// One incarnation of one node.
struct Peer {
  NodeId node;
  Incarnation incarnation;

  bool operator==(const Peer&) const = default;
};

// A batch of messages from one node to another, for any keys and ranges.
struct Frame {
  Peer from;
  Peer to;
  uint64_t sequence = 0;
  FastTime sent;
  Term layout;  // The epoch of the sender's layout.
  std::vector<Message> messages;
};

// Roughly how many bytes the operation or message takes, for bounding queues and frames.
size_t estimated_size(const Operation& operation);
size_t estimated_size(const Message& message);

}  // namespace vdisk::metastore::frsm
