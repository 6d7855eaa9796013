// Sends a node's own operations to their leaders, and again until they are answered or too old.
//
// Invariants:
// - Session order: an attempt runs only in the term that it names, and the terms that one node
//   names never fall. So a later read reaches the same leader after it, or a leader that outranks
//   it.
// - Bounded delay: an attempt expires, on the leader's clock, within `patience` of the call.
// - A change is reported as failed only if none of its attempts can take effect.
#pragma once

#include <functional>
#include <map>

#include "metastore/frsm/context.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore::frsm {

class Requester {
 public:
  // Its verdict is kNotRun if no leader with a quorum could be had in time.
  using Done = std::function<void(Reply)>;

  // `layout` is the node's latest, as it changes. `salt` differs for each life of each node.
  Requester(Context& context, const Layout& layout, uint64_t salt)
      : context_(context), layout_(layout), salt_(salt) {}

  // A Read or a Mutation.
  void submit(Operation operation, Done done);
  // Gives a page whose items are all live and have their states.
  void list(RangeNo range, List list, Done done);

  void on(Reply reply);
  void tick();
  // For when the layout has changed, or a leader has been heard from anew.
  void send_to_new_leaders();
  // Ends all operations now.
  void give_up();

 private:
  struct Pending {
    Request request;
    Done done;
    FastTime deadline;
    SlowTime resend_at = {};
    bool is_out = false;  // The latest attempt may yet run.
    unsigned losses = 0;
  };
  using All = std::map<uint64_t, Pending>;

  void start(RangeNo range, Operation operation, Done done);
  void send(Pending& pending);
  void finish(All::iterator at, Reply reply);
  void fail(All::iterator at);
  void read_the_rest(Reply listed, const Done& done);

  Context& context_;
  const Layout& layout_;
  const uint64_t salt_;
  uint64_t started_ = 0;
  All pending_;
};

}  // namespace vdisk::metastore::frsm
