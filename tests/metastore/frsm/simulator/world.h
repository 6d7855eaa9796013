// A whole cluster in one thread: the real frsm::Engine on simulated clocks, drives, network and
// etcd. All randomness comes from one seed, so a run can be replayed exactly.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <vector>

#include "metastore/frsm/engine.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

namespace frsm = metastore::frsm;
using frsm::Duration;

// Most delays are at most `usual`, and 3% are up to `rare`.
struct Delay {
  Duration usual = std::chrono::milliseconds(1);
  Duration rare = std::chrono::milliseconds(1);
};

// How the network and the drives behave.
struct Conditions {
  uint64_t loss_percent = 0;
  uint64_t repeat_percent = 0;
  uint64_t reorder_percent = 0;
  Delay network;
  Delay sync;
  Delay key_read;
  Delay page_read;
  bool through_bytes = false;  // Frames are encoded and decoded.
};

struct SimNode {
  NodeId id;
  bool is_non_member = false;

  // These three are on the node's drive, and survive a crash.
  frsm::Incarnation incarnation;
  std::vector<std::map<std::string, frsm::StatePtr>> keys;
  frsm::RangeStates ranges;

  std::unique_ptr<frsm::Engine> engine;  // Null while it is down.
  std::optional<frsm::Commit> unsynced;
  Duration paused_until = {};
  Duration clock_offset = {};
  int64_t clock_error_permille = 0;
  bool cut_from_etcd = false;
  bool is_asking_etcd = false;
  bool is_gone = false;
  bool has_hung_drive = false;
};

class World {
 public:
  static frsm::Tuning quick_tuning();

  // The cluster starts with one node.
  World(uint64_t seed, const frsm::Tuning& given);

  Duration now() const { return now_; }
  // What the node's own clock shows.
  Duration reading(const SimNode& node) const;
  void after(Duration delay, std::function<void()> event);
  // Returns whether the condition came true within `limit`.
  bool run_until(Duration limit, const std::function<bool()>& condition);
  void run_for(Duration time);
  // Runs `event` after `delay`, or once the node's pause has ended. The event is dropped if the
  // node crashes before that.
  void on_node(SimNode& node, Duration delay, std::function<void(frsm::Engine&)> event);

  SimNode& add_node(const std::string& zone = "");
  SimNode& add_non_member();
  void set_member_state(const SimNode& node, frsm::MemberState state);
  void start(SimNode& node);
  void crash(SimNode& node);
  void jump_clock(SimNode& node, Duration by);
  void revoke_lease(const SimNode& node) { leases_.erase(node.id); }
  SimNode& node(NodeId id);

  const frsm::Layout& layout() const { return layout_; }
  // Whether every range is led by its home, in leader-only mode, with all its replicas caught up.
  bool is_at_rest();
  // A digest of all that has been sent.
  uint64_t trace() const { return trace_; }

  const frsm::Tuning tuning;
  Random random;
  Conditions conditions;
  std::list<SimNode> nodes;
  std::set<std::pair<NodeId, NodeId>> cuts;  // Frames from the first to the second are lost.

 private:
  struct Event {
    Duration at;
    uint64_t number = 0;
    std::function<void()> run;
  };
  struct Lease {
    frsm::Presence presence;
    Duration until;
  };

  Duration draw(const Delay& delay);

  SimNode& new_node();
  void tick(SimNode& node);
  void act(SimNode& node);
  void transmit(frsm::Frame frame);
  void commit(SimNode& node, frsm::Commit commit);
  void read(SimNode& node, const frsm::KeyRead& read);
  void read(SimNode& node, const frsm::PageRead& read);
  void poll_etcd(SimNode& node);
  void ask_etcd(SimNode& node);
  void plan(SimNode& node, const frsm::Layout& layout, const frsm::Presences& present);

  Duration now_ = {};
  uint64_t events_made_ = 0;
  std::vector<Event> events_;
  frsm::Layout layout_;
  std::map<NodeId, Lease> leases_;
  std::map<std::pair<NodeId, NodeId>, Duration> last_arrival_;
  uint64_t trace_ = 0;
};

}  // namespace vdisk::test
