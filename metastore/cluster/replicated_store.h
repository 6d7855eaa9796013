// The metastore of a cluster, as a Store. This folder runs the protocol of metastore/frsm (start
// with its engine.h) on RocksDB, gRPC and etcd. A ReplicatedStore consists of these parts:
//
//   Driver           Runs the frsm::Engine on its thread, and carries out its I/O.
//   ReplicaDb        Keeps this node's replicas in RocksDB.
//   Transport        Carries frames to and from the other nodes.
//   Coordinator      Follows and updates the layout in etcd, through the Registry.
//   CopyCheck        Keeps the node from voting with an old copy of its store.
//   VersionRecorder  Keeps the store's version in etcd, for that check.
//
// See docs/internals/metastore.md.
#pragma once

#include <memory>
#include <string>

#include "base/clock.h"
#include "base/file_system.h"
#include "base/log.h"
#include "base/unique_fd.h"
#include "metastore/cluster/cluster_view.h"
#include "metastore/cluster/registry.h"
#include "metastore/frsm/tuning.h"
#include "metastore/options.h"
#include "metastore/store.h"

namespace vdisk::metastore {

// What this node has last heard from a member.
struct Liveness {
  frsm::Member member;
  frsm::Incarnation incarnation;  // That of the member's latest frame.
  frsm::Duration silence;         // For how long it has answered no heartbeat.
};

// An operation that finds no quorum fails after Tuning::patience.
//
// After a change has returned kUnknownOutcome, this object's next read of the key settles it: if
// that read does not show the change, it will never take effect. So does any node's read that
// begins Tuning::patience after the change did, plus a margin for the clocks' rates (DoubtWindow).
class ReplicatedStore : public Store {
 public:
  struct Node {
    NodeId id;
    std::string folder;  // It has been formatted by ReplicaDb::format.
    Options options;
    bool is_short_lived = false;  // See frsm::Presence.
    frsm::Tuning tuning = {};
    Log log = [](std::string_view) {};
    // Returns further problems of this node, for its ClusterView. Any thread may call it.
    std::function<std::vector<std::string>()> problems = {};
    const Clock* clock = &Clock::system();
  };

  // Starts a member of the cluster. It waits neither for etcd nor for the other nodes.
  static Result<std::unique_ptr<ReplicatedStore>> open(FileSystem& files,
                                                       const ClusterAccess& access,
                                                       const Node& node);
  // Starts a non-member client, which sends requests but is not a member and stores nothing. The
  // benchmark and the tests use this.
  static Result<std::unique_ptr<ReplicatedStore>> open_as_non_member(
      const ClusterAccess& access, const frsm::Tuning& tuning = {});

  // Call this once connections to the node's address are being accepted.
  virtual void note_listening() = 0;
  // Serves a connection to the node's address.
  virtual void adopt(UniqueFd socket) = 0;
  virtual frsm::Layout layout() = 0;
  // Returns the layout's epoch, and an entry for each member.
  virtual std::pair<frsm::Term, std::vector<Liveness>> liveness() = 0;
  // Sets frsm::Presence::holds_data, which is true until the first call.
  virtual void set_holds_data(bool holds) = 0;
  // Just after the node has started, this waits a moment to hear from the other nodes.
  virtual ClusterView view() = 0;
  // Whether every range has a quorum of replicas that are up, as far as this node knows.
  virtual bool has_quorum() = 0;
  // Fails with kUnavailable until the node knows that its store is the latest, and with kCorrupt
  // once it knows that the store is an old copy. Unless this succeeds, the node must not serve its
  // copies of disks' data either.
  virtual Status check_store() = 0;
  // Gives up the ranges that this node leads, before a stop, so that others take over at once.
  virtual void leave() = 0;
  // Makes every operation fail, both those under way and all later ones.
  virtual void interrupt() = 0;
};

}  // namespace vdisk::metastore
