// Paxos's acceptor, for every key on a node. It also grants leaders their leases.
//
// Invariants:
// - The acceptor acts only on the term that it has promised, and promises only rise. One promise
//   covers a range, so it also covers keys that were never written or have been purged.
// - While a lease that it may have granted is running, it promises a later term to no other node.
//   That holds across a restart too.
// - An answer is sent only when every change that was made before it is durable.
#pragma once

#include <functional>
#include <vector>

#include "metastore/frsm/context.h"

namespace vdisk::metastore::frsm {

class Acceptor {
 public:
  // `on_promise` is called whenever a range's promise rises, before anything is done in the new
  // term. The Engine then ends its own leadership of that range.
  Acceptor(Context& context, std::function<void(RangeNo)> on_promise);

  // Promises `term` to `leader` if it may. Returns whether that is now the range's promise.
  bool promise(Peer leader, RangeNo range, Term term);
  // Erases the keys of a range of which this node is no longer a replica, as of `term`.
  void drop(RangeNo range, Term term);

  void on(Peer from, const Heartbeat& heartbeat);
  void on(Peer from, const Prepare& prepare);
  void on(Peer from, const Accept& accept);
  void on(Peer from, const Purge& purge);
  void on(Peer from, const Compare& compare);
  void on(Peer from, const ListKeys& list);
  void on(Peer from, const Copy& copy);
  void on(Peer from, const Seal& seal);

 private:
  struct Lease {
    SlowTime until;
    // The latest term that has asked for a promise. The lease of an earlier term is not renewed, so
    // that it runs out.
    Term wanted;
  };

  // Any message of a leader also asks for a promise. Returns whether to act on the message.
  bool admit(Peer from, const Round& round) { return promise(from, round.range, round.term); }
  // Whether the round's term is still the promised one, after a wait for the drive.
  bool is_current(const Round& round) const;
  void answer(Peer to, Message message);
  void erase_from(RangeNo range, Term term, std::string from);

  Context& context_;
  Table& table_;
  const std::function<void(RangeNo)> on_promise_;
  std::vector<Lease> leases_;
  std::vector<Term> dropped_;  // By range, the term in which drop() last began to erase it.
};

}  // namespace vdisk::metastore::frsm
