// Decides when a node's Repairer reads the whole group map. In a large cluster that takes seconds,
// so it is done when something may have left a group in need of repair, and otherwise seldom.
//
// | since the last scan                                        | the next one comes         |
// | a node or a drive has come, gone or filled up              | at once                    |
// | that scan left work undone, or a node has requested a scan | after a second             |
// | free space has become uneven, or a node runs release 0.1.0 | after ten seconds          |
// | none of these                                              | after quiet_scan_interval()|
//
// Except in the first case, the rest is also at least twenty times as long as the scan took.
#pragma once

#include <set>

#include "blockdev/cluster/node_directory.h"
#include "blockdev/cluster/suspect_replicas.h"

namespace vdisk::blockdev {

// Returns a value that changes whenever the state of some replica may have changed.
std::string digest_of(const NodeStates& node_states, std::chrono::milliseconds absence);
// Whether `donor` has so much less of its space free that `recipient` should take replicas from it.
bool is_much_fuller(const NodeState& donor, const NodeState& recipient);
// How long to rest between scans of that many groups while nothing is amiss.
std::chrono::microseconds quiet_scan_interval(uint64_t groups);

// One caller at a time, except where a call says otherwise.
class ScanSchedule {
 public:
  // How soon a scan's findings call for the next scan.
  enum class Urgency : uint8_t { kQuiet, kWatchful, kTroubled, kAtOnce };

  ScanSchedule(NodeDirectory& directory, SuspectReplicas& suspects,
               std::chrono::milliseconds absence)
      : directory_(directory), suspects_(suspects), absence_(absence) {}

  void add_handlers(RpcHandlers& handlers);

  // Passes this node's requests for a scan on to the other nodes, and returns whether to scan now.
  bool is_due();
  // A scan that begins and never finishes is repeated after a second.
  void begin(const NodeStates& node_states);
  // Call this once the map has been read, before any repair.
  void finish(uint64_t groups, Urgency urgency);
  // Raises the urgency of the last scan.
  void hasten(Urgency urgency) { urgency_ = std::max(urgency_, urgency); }

  // These two are thread-safe. The count rises with each request for a scan, by any node.
  uint64_t requests() const { return suspects_.scan_requests() + remote_requests_; }
  // Whether all the nodes that were up at the last scan run a release that makes such requests.
  bool do_all_nodes_request() const { return do_all_nodes_request_; }

 private:
  using Time = std::chrono::microseconds;

  void pass_on_requests(const NodeStates& node_states);

  NodeDirectory& directory_;
  SuspectReplicas& suspects_;
  const std::chrono::milliseconds absence_;
  std::atomic<uint64_t> remote_requests_ = 0;
  std::atomic<bool> do_all_nodes_request_ = false;

  // For each node, how many of this node's requests it has been told of.
  std::map<NodeId, uint64_t> passed_on_;
  Time pass_on_at_ = {};

  // These describe the last scan.
  std::string digest_;
  std::set<NodeId> fuller_nodes_;
  uint64_t requests_ = 0;
  uint64_t groups_ = 0;
  Urgency urgency_ = Urgency::kAtOnce;
  Time began_ = {};
  Time finished_ = {};
};

}  // namespace vdisk::blockdev
