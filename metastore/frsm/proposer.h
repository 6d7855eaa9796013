// Paxos's proposer, for each key of a range that has requests waiting. Keys share nothing.
//
// Invariants:
// - A key's requests are served in the order of their arrival, and it has one round out at a time.
// - An accept is never given up within the term, and nothing is answered past it.
// - A change is built only on the highest state of a quorum that has promised the term.
// - An answer tells only of a chosen state. A state of an earlier term counts as chosen only if
//   every voter has it; otherwise it is accepted again, which quenches whatever is stranded on a
//   replica that did not answer.
// - An answer needs the lease, or a round that began after its request came.
#pragma once

#include <list>
#include <unordered_map>

#include "metastore/frsm/reign.h"

namespace vdisk::metastore::frsm {

class Proposer {
 public:
  explicit Proposer(Reign& reign) : reign_(reign), context_(reign.context) {}
  Proposer(const Proposer&) = delete;
  ~Proposer();

  // A read or a change of `key`.
  void submit(Peer from, const std::string& key, Request request);
  void on(const Follower& from, const Queried& answer);
  void on(const Follower& from, const Accepted& answer);
  void tick();
  // For a follower that has just come in touch.
  void resend_to(const Follower& follower);

  bool is_busy(const std::string& key) const { return keys_.contains(key); }
  // Makes `state` the term's proposal, on this node alone.
  void adopt(const std::string& key, const KeyState& state);

  // When the oldest tombstone was made that the purger has not been told of.
  std::optional<SlowTime> take_oldest_tombstone() { return std::exchange(oldest_tombstone_, {}); }

 private:
  enum class Phase : uint8_t { kLoading, kIdle, kQuerying, kAccepting };
  enum class Certainty : uint8_t { kNone, kProposal, kChosen };

  struct Waiting {
    Peer from;
    Request request;
    bool confirmed = false;  // A round has begun since it came, and will have ended.
    bool queried = false;
    bool proposed = false;  // The accept that is out is its change.
    bool rewrote = false;
  };
  struct Key {
    std::string name;
    std::list<Waiting> waiting;
    Phase phase = Phase::kLoading;
    StatePtr state;
    Certainty certainty = Certainty::kNone;

    uint64_t round = 0;
    Nodes votes;
    unsigned tries = 0;
    SlowTime resend_at;
    // Of a query.
    StatePtr asked;
    StatePtr highest;
    std::tuple<Term, Version> highest_rank;
    bool unanimous = true;
  };

  Certainty certainty_of(const Key& key) const;
  bool can_apply(const Waiting& first, const KeyState& state) const;
  bool could_be_unanimous(const Key& key) const;

  void serve(Key& key);
  // False if the first request has to wait for a round.
  bool serve_first(Key& key);
  void answer(const Waiting& first, const StatePtr& state);
  void drop_first(Key& key);
  bool apply(Key& key, Waiting& first);

  void begin_round(Key& key, Phase phase, uint64_t number);
  void send_round(const Key& key, const Follower& to);
  void query(Key& key);
  void end_query_if_decided(Key& key);
  void propose(Key& key, KeyState state);
  void count_accept(uint64_t round, NodeId from);

  Reign& reign_;
  Context& context_;
  std::unordered_map<std::string, Key> keys_;
  std::unordered_map<uint64_t, Key*> queries_;
  std::unordered_map<uint64_t, Key*> accepts_;
  std::optional<SlowTime> oldest_tombstone_;
};

}  // namespace vdisk::metastore::frsm
