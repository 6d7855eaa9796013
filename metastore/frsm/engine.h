// One node's part in the replicated store, with no I/O, thread or clock of its own: events go in,
// and take_actions() says what to do. The same events give the same actions. See docs/metastore.md.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "metastore/frsm/context.h"
#include "metastore/frsm/planner.h"
#include "metastore/frsm/replica.h"
#include "metastore/frsm/requester.h"

namespace vdisk::metastore::frsm {

class Leader;

// Not thread-safe. Callbacks run within its calls, and may call only requester().
class Engine {
 public:
  struct Start {
    Peer self;  // Its life is durable, and later than any before.
    Tuning tuning;
    Layout layout;
    std::optional<RangeStates> saved;  // None for a guest, which only asks.
    uint64_t salt = 0;                 // Random.
    Duration clock = {};
  };

  explicit Engine(const Start& start);
  Engine(const Engine&) = delete;
  ~Engine();

  // Before each event, with a reading that was taken after the event occurred.
  void set_clock(Duration reading) { context_.clocks.advance_to(reading); }
  void tick();
  // Ignores all but a later one.
  void set_layout(const Layout& layout);
  void receive(Frame frame);
  // For the completions of its actions.
  Table& table() { return context_.table; }
  Requester& requester() { return requester_; }
  // Stops leading and voting for good, and tells the others. It can still ask.
  void retire();

  Actions take_actions();

  const Layout& layout() const { return layout_; }
  const Counters& counters() const { return context_.counters; }
  // The members that answer its beats.
  Nodes in_touch() const;
  // While its drive hangs it claims to reach nobody, and so is relieved of its ranges.
  Presence presence(bool passing) const;
  // Of the layout that a member last had.
  Term epoch_at(NodeId node) const;
  // For how long a member has not answered, and in which life it last spoke.
  std::pair<Duration, Life> silence_of(NodeId node) const;
  std::vector<Progress> progress() const;
  // What each leader that is in touch, and this node, says of its ranges.
  std::vector<Beat::News> news() const;

 private:
  struct Contact {
    SlowTime until;
    Term epoch;
    Beat::News news;
  };

  void follow_layout();
  void lead(RangeNo range);
  void beat(NodeId to);
  Beat::News own_news() const;
  // Null unless it leads that range in that term.
  Leader* leader_of(const Round& round);

  void handle(Peer from, Message& message);
  void on(Peer from, Beat& beat);
  void on(Peer from, Granted& granted);
  void on(Peer from, Request& request);
  void on(Peer from, Reply& reply);
  template <typename Other>
  void on(Peer from, Other& message);

  Context context_;
  Layout layout_;
  Requester requester_;
  Replica replica_;
  bool votes_;
  std::vector<std::unique_ptr<Leader>> leaders_;
  std::vector<Term> begun_;  // For each range, the last term that it has set out to lead.
  std::map<NodeId, Contact> contacts_;
  SlowTime beat_at_;
  bool claims_changed_ = true;
  uint64_t commit_out_ = 0;
  SlowTime drive_moved_at_;
};

}  // namespace vdisk::metastore::frsm
