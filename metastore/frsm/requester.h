// The client side of the protocol. It sends a node's own operations to their ranges' leaders, and
// repeats them until they are answered or time out.
//
// Invariants:
// - Session order: an attempt runs only in the term that it names, and the terms that one node
//   names never fall. So a later read from this node either reaches the same leader after the
//   attempt, or reaches the leader of a later term.
// - Bounded delay: an attempt expires, on the leader's clock, within Tuning::patience of the call.
// - A change is reported as failed only if none of its attempts can take effect.
#pragma once

#include <functional>
#include <map>

#include "metastore/frsm/context.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

class Requester {
 public:
  // Is called once for each operation. After a timeout the reply's code is kUnknown for a change
  // that may have run, and otherwise kNotRun.
  using Done = std::function<void(Reply)>;

  // `layout` refers to the Engine's layout, and so follows its changes. `salt` differs for each
  // incarnation of each node.
  Requester(Context& context, const Layout& layout, uint64_t salt)
      : context_(context), layout_(layout), salt_(salt) {}

  // `operation` is a Read or a Mutation.
  void submit(Operation operation, Done done);
  // The reply's page has only live keys, each with its state.
  void list(RangeNo range, List list, Done done);

  void on(Reply reply);
  void tick();
  // Sends again each request whose range has a new term. Call it when the layout has changed, or a
  // new incarnation of a node has been heard from.
  void send_to_new_leaders();
  // Ends all operations now, as if they had timed out.
  void give_up();

 private:
  struct Pending {
    Request request;
    Done done;
    FastTime deadline;
    SlowTime resend_at = {};
    bool is_in_flight = false;  // The latest attempt may yet run.
    unsigned losses = 0;        // How many attempts went unanswered.
  };
  using All = std::map<uint64_t, Pending>;

  void start(RangeNo range, Operation operation, Done done);
  void send(Pending& pending);
  void finish(All::iterator at, Reply reply);
  void fail(All::iterator at);
  // Reads each key that the leader has listed without a state, and then calls `done`.
  void read_the_rest(Reply listed, const Done& done);

  Context& context_;
  const Layout& layout_;
  const uint64_t salt_;
  uint64_t started_ = 0;
  All pending_;
};

}  // namespace vdisk::metastore::frsm
