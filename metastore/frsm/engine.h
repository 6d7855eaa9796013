// One node's part in the replicated metastore, in which every key is its own Paxos state machine.
// The design is the fine-grained replicated state machine (fRSM) of Nutanix's metadata index, and
// docs/internals/metastore.md has the argument for it.
//
// Nothing in this folder does I/O, starts a thread or reads a clock. Events go into the Engine, and
// take_actions() says what to send, store and read. The same events give the same actions, so the
// simulator runs this code just as metastore/cluster/driver.h does.
//
// Keys are hashed into ranges (ring.h). The Layout gives each range its replicas, its leader and a
// term, and plan() (planner.h) decides the next layout. The Engine owns these parts:
//
//   Requester          The client. Sends this node's operations to their leaders, and retries.
//   Acceptor           Paxos's acceptor for all ranges. Promises, accepts and grants leases.
//   Table              The node's keys: a cache, and the changes on their way to the drive.
//   OrderedChannels    Batches messages (messages.h) into frames, and keeps them in order.
//   Leader             One for each range that this node leads. It lasts for one term, and has:
//     LeaderTerm       The state that the parts below share: followers, leases, round numbers.
//     Proposer         Paxos's proposer. Serves reads and changes, key by key.
//     Lister           Serves pages of keys, for Store::scan.
//     LeaderScan       Learns every key's latest state, in the background, when the term begins.
//     RangeReplicator  Then brings one follower up to date, and keeps it so.
//     Purger           Erases tombstones once all replicas have them.
//
// The path of a write, which is always a compare-and-swap (CAS):
//
// 1. Requester::submit sends a Request to the leader of the key's range, which may be this node.
// 2. Proposer::submit queues it behind the key's earlier requests, and gets the key from the Table.
// 3. Unless the leader already knows the key's latest state, it sends a Prepare to its followers,
//    and takes the highest state among the Promises of a quorum.
// 4. evaluate_cas compares that state with the version that the caller expects. If they differ, the
//    request goes on as a read does, and its answer is a conflict.
// 5. Proposer::propose puts the new state in the leader's Table, and sends an Accept. Each
//    follower's Acceptor puts it in its own Table, and answers Accepted once it has been synced.
// 6. When a quorum has synced the state, it is chosen: the write is durable (count_accept). The
//    leader sends the Reply, and the Requester calls back.
//
// A read takes steps 1 and 2, and then Proposer::serve_first picks one of the paper's three kinds:
//
// - A leader-only read needs no round. The state is known to be chosen, and the leader has a lease.
// - A quorum read needs one Prepare. It shows that all voters agree, or stands in for the lease.
// - A mutating read also has the highest state accepted again in this term, because the voters
//   differ or one is silent.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "metastore/frsm/acceptor.h"
#include "metastore/frsm/context.h"
#include "metastore/frsm/planner.h"
#include "metastore/frsm/requester.h"

namespace vdisk::metastore::frsm {

class Leader;

// Not thread-safe. The callbacks of requests run within the engine's calls, and may use nothing of
// it but requester().
class Engine {
 public:
  struct Start {
    Peer self;  // Its incarnation has been stored durably, and is higher than any before.
    Tuning tuning;
    Layout layout;
    std::optional<RangeStates> saved;  // Empty for a non-member client, which stores nothing.
    uint64_t salt = 0;                 // A random number, from which the tags of requests are made.
    Duration clock = {};               // The first reading of the monotonic clock.
  };

  explicit Engine(const Start& start);
  Engine(const Engine&) = delete;
  ~Engine();

  // Call this before each event, with a reading that was taken after the event occurred.
  void set_clock(Duration reading) { context_.clocks.advance_to(reading); }
  // Call this every Tuning::tick.
  void tick();
  // Ignores a layout that is not newer than the present one.
  void set_layout(const Layout& layout);
  void receive(Frame frame);
  // Finished commits and reads are reported to the table.
  Table& table() { return context_.table; }
  Requester& requester() { return requester_; }
  // Stops leading and voting until the node restarts, and releases its leases with the next
  // heartbeat. The node can still send requests.
  void stop_voting();

  // Returns the I/O that the events since the last call have made necessary.
  Actions take_actions();

  const Layout& layout() const { return layout_; }
  const Counters& counters() const { return context_.counters; }
  // The other members that have answered a heartbeat within the last Tuning::lease.
  Nodes reachable() const;
  // What this node should publish in etcd. While its drive hangs it claims to reach nobody, so that
  // the planner gives its ranges to other leaders.
  Presence presence(bool is_short_lived) const;
  // The epoch of a member's layout, as of its latest frame.
  Term epoch_at(NodeId node) const;
  // For how long a member has answered no heartbeat, and the incarnation of its latest frame.
  std::pair<Duration, Incarnation> silence_of(NodeId node) const;
  // Has one entry for each range that this node leads.
  std::vector<Progress> progress() const;
  // The statistics of this node, and of each reachable member.
  std::vector<LeaderStats> stats() const;

 private:
  // What this node knows of another member.
  struct Contact {
    SlowTime until;  // The member counts as reachable until then.
    Term epoch;
    LeaderStats stats;
  };

  void follow_layout();
  void lead(RangeNo range);
  void send_heartbeat(NodeId to);
  LeaderStats own_stats() const;
  // Returns null unless this node leads the round's range in the round's term.
  Leader* leader_of(const Round& round);

  void handle(Peer from, Message& message);
  void on(Peer from, Heartbeat& heartbeat);
  void on(Peer from, HeartbeatReply& granted);
  void on(Peer from, Request& request);
  void on(Peer from, Reply& reply);
  template <typename Other>
  void on(Peer from, Other& message);

  Context context_;
  Layout layout_;
  Requester requester_;
  Acceptor acceptor_;
  bool votes_;  // False for a non-member client, and after stop_voting().
  std::vector<std::unique_ptr<Leader>> leaders_;  // By range. Null where this node does not lead.
  std::vector<Term> begun_;  // By range, the last term that this node has begun to lead.
  std::map<NodeId, Contact> contacts_;
  SlowTime heartbeat_at_;
  bool is_heartbeat_due_ = true;
  // The commit that the last tick saw, and when the drive was last idle or finished a commit.
  uint64_t commit_in_flight_ = 0;
  SlowTime drive_progressed_at_;
};

}  // namespace vdisk::metastore::frsm
