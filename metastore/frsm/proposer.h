// Paxos's proposer for one range. It serves the reads and changes of each key independently, and
// keeps state only for keys that have requests waiting. engine.h traces a write and a read.
//
// An accept is "stranded" if an earlier leader got it onto only a minority of the replicas. It is
// not chosen, but a later leader that met it would adopt it. To "quench" it, in the paper's word,
// is to make sure that this never happens.
//
// Invariants:
// - A key's requests are served in the order of their arrival, with one round in flight at a time.
// - An Accept is repeated until a quorum has it or the term ends. No later request for the key is
//   answered before that.
// - A change is built only on the highest state of a quorum that has promised the term.
// - An answer reveals only a chosen state. A state of an earlier term counts as chosen only if
//   every voter has it. Otherwise it is accepted again in this term, which quenches any accept that
//   is stranded on a replica that did not answer.
// - An answer needs the lease, or a round that began after its request arrived.
#pragma once

#include <list>
#include <unordered_map>

#include "metastore/frsm/leader_term.h"

namespace vdisk::metastore::frsm {

class Proposer {
 public:
  explicit Proposer(LeaderTerm& leader_term)
      : leader_term_(leader_term), context_(leader_term.context) {}
  Proposer(const Proposer&) = delete;
  // Answers kNotRun to each waiting request that has not been proposed.
  ~Proposer();

  // Queues a Read or a Mutation of `key`.
  void submit(Peer from, const std::string& key, Request request);
  void on(const Follower& from, const Promise& answer);
  void on(const Follower& from, const Accepted& answer);
  void tick();
  // Sends the rounds that are in flight to a follower that has just become reachable.
  void resend_to(const Follower& follower);

  // Whether the key has requests waiting, so that its stored state may not be chosen yet.
  bool is_busy(const std::string& key) const { return keys_.contains(key); }
  // Accepts a state that the LeaderScan has found, in this term and on this node alone.
  void adopt(const std::string& key, const KeyState& state);

  // Returns when the first tombstone since the last call was proposed, if any was.
  std::optional<SlowTime> take_oldest_tombstone() { return std::exchange(oldest_tombstone_, {}); }

 private:
  enum class Phase : uint8_t { kLoading, kIdle, kPreparing, kAccepting };
  // What the leader knows about its state of a key.
  // - kNone: another replica may have a higher state, so a Prepare is needed.
  // - kProposal: it is the state that this term must build on, but it may not be chosen yet.
  // - kChosen: no later term can lose it.
  enum class Certainty : uint8_t { kNone, kProposal, kChosen };

  struct Waiting {
    Peer from;
    Request request;
    // A round has begun since the request arrived. Once that round has ended, it proves that this
    // node still led the range, so the answer needs no lease.
    bool confirmed = false;
    bool prepared = false;  // A Prepare was sent for this request.
    bool proposed = false;  // The Accept in flight carries this request's change.
    bool rewrote = false;   // The key's state was accepted again, unchanged, for this request.
  };
  struct Key {
    std::string name;
    std::list<Waiting> waiting;
    Phase phase = Phase::kLoading;
    StatePtr state;
    Certainty certainty = Certainty::kNone;

    // The round in flight, and the replicas that have answered it.
    uint64_t round = 0;
    Nodes votes;
    unsigned tries = 0;
    SlowTime resend_at;
    // For a Prepare: the state that it named, the highest state found so far, and whether all
    // voters so far have the named one.
    StatePtr asked;
    StatePtr highest;
    std::tuple<Term, Version> highest_rank;
    bool unanimous = true;
  };

  Certainty certainty_of(const Key& key) const;
  bool can_apply(const Waiting& first, const KeyState& state) const;
  bool could_be_unanimous(const Key& key) const;

  void serve(Key& key);
  // Returns true if it has answered the first request, and false if that has to wait for a round.
  bool serve_first(Key& key);
  void answer(const Waiting& first, const StatePtr& state);
  void drop_first(Key& key);
  bool apply(Key& key, Waiting& first);

  void begin_round(Key& key, Phase phase, uint64_t number);
  void send_round(const Key& key, const Follower& to);
  void prepare(Key& key);
  void end_prepare_if_decided(Key& key);
  void propose(Key& key, KeyState state);
  void count_accept(uint64_t round, NodeId from);

  LeaderTerm& leader_term_;
  Context& context_;
  std::unordered_map<std::string, Key> keys_;
  std::unordered_map<uint64_t, Key*> prepares_;  // The rounds in flight, by their numbers.
  std::unordered_map<uint64_t, Key*> accepts_;
  std::optional<SlowTime> oldest_tombstone_;
};

}  // namespace vdisk::metastore::frsm
