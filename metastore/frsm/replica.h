// Paxos's acceptor, for every key on a node.
//
// Invariants:
// - It heeds only the term that it has promised, and promises only rise. One promise covers a
//   range, so it also covers keys that were never written or have been purged.
// - It makes no new promise while a lease that it may have granted runs, also across a restart.
// - An answer leaves only when all that was changed before it is durable.
#pragma once

#include <functional>
#include <vector>

#include "metastore/frsm/context.h"

namespace vdisk::metastore::frsm {

class Replica {
 public:
  // `on_promise` is called before anything is done in a new term.
  Replica(Context& context, std::function<void(RangeNo)> on_promise);

  // Whether `leader`'s term is the one promised, now or from before.
  bool promise(Peer leader, RangeNo range, Term term);
  // Erases a range that this node has no part in as of `term`.
  void drop(RangeNo range, Term term);

  void on(Peer from, const Beat& beat);
  void on(Peer from, const Query& query);
  void on(Peer from, const Accept& accept);
  void on(Peer from, const Purge& purge);
  void on(Peer from, const Compare& compare);
  void on(Peer from, const ListKeys& list);
  void on(Peer from, const Copy& copy);
  void on(Peer from, const Seal& seal);

 private:
  struct Lease {
    SlowTime until;
    Term wanted;  // The latest that has asked for a promise. No earlier one is renewed.
  };

  bool heeds(Peer from, const Round& round) { return promise(from, round.range, round.term); }
  bool is_current(const Round& round) const;
  void answer(Peer to, Message message);
  void erase_from(RangeNo range, Term term, std::string from);

  Context& context_;
  Table& table_;
  const std::function<void(RangeNo)> on_promise_;
  std::vector<Lease> leases_;
  std::vector<Term> dropped_;
};

}  // namespace vdisk::metastore::frsm
