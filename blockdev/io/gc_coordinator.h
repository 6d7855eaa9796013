// The seam for what gc must wait for. On one machine that is only this node's guards and pins
// (LocalGcCoordinator). In a cluster it is every node's (ClusterGcCoordinator).
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "blockdev/io/pace.h"
#include "blockdev/io/read_guard.h"

namespace vdisk::blockdev {

// Spans a change that makes one key refer to data which was found through another key: a snapshot,
// a clone, a rollback, or a reference that dedup adds. A ReadGuard or a RootPin protects that data
// only while this node answers gc. The intent also protects it if the node goes silent, since gc
// then refuses to go on without the node.
class [[nodiscard]] SharingIntent {
 public:
  SharingIntent() = default;
  explicit SharingIntent(std::function<void()> on_end) : on_end_(std::move(on_end)) {}
  SharingIntent(SharingIntent&& other) noexcept : on_end_(std::exchange(other.on_end_, {})) {}
  ~SharingIntent() { end(); }

  void end() {
    if (on_end_) std::exchange(on_end_, {})();
  }

 private:
  std::function<void()> on_end_;
};

// The right to run the passes that change the store, which one node has at a time. Only its holder
// removes extent groups, so the holder may read them without a ReadGuard.
class GcLease : public ReadPermit {
 public:
  virtual ~GcLease() = default;

  // Fails with kBusy if another node has taken the lease over.
  virtual Status check() = 0;
  // Whether another node has asked for the lease.
  virtual bool is_wanted_elsewhere() = 0;
};

// The mark phase's view of the guards and pins of all nodes.
class GcBarrier {
 public:
  enum class Purpose : bool {
    kInspect,  // Nothing will be freed, so nodes that do not answer are left out.
    kCollect,  // Every node must be accounted for. The caller holds the GcLease.
  };
  struct Pins {
    std::vector<PinnedContent> all;
    // Whether a pin may name map nodes or extents that are gone. That is so if an earlier gc may
    // have gone on without the node that has the pin.
    bool may_dangle = false;
  };

  virtual ~GcBarrier() = default;

  // Returns once every ReadGuard that began before the call has ended, or has been given up on.
  virtual Status wait_for_guards() = 0;
  // Returns all that was pinned at any time since the barrier began, or since the last call.
  virtual Result<Pins> take_pinned() = 0;
  // Fails if something has happened that the barrier could not see, such as a node coming back.
  virtual Status confirm() = 0;
};

// One node's part of some work that the nodes do side by side.
struct WorkShare {
  uint64_t number = 0;
  uint64_t count = 1;
};

struct SharedAnswer {
  WorkShare share;
  Result<std::string> answer;
};

// Thread-safe.
class GcCoordinator {
 public:
  // For how long acquire_lease() waits while another node has the lease, or does not answer.
  enum class Wait : bool { kBriefly, kUntilFree };

  explicit GcCoordinator(const Clock& clock) : guards_(clock) {}
  virtual ~GcCoordinator() = default;

  // This node's guards and pins.
  GuardRegistry& guards() { return guards_; }

  // Declare the intent before reading the source key, or before a CAS that confirms that read.
  virtual Result<SharingIntent> declare_intent() = 0;
  virtual Result<std::unique_ptr<GcBarrier>> begin_barrier(GcBarrier::Purpose purpose) = 0;
  // Fails with kBusy when the wait is over. It does not exclude this node's other passes.
  virtual Result<std::unique_ptr<GcLease>> acquire_lease(Wait wait, const Pace& pace) = 0;
  // Fails with kBusy if a node does not answer, and has not been silent for long enough that gc may
  // go on without it.
  virtual Status check_nodes_answer() = 0;

  // Has every other node checkpoint its open disks, and with `seal` also seal their journals.
  virtual void checkpoint_other_nodes(bool seal) = 0;
  // Sends `task` to each other node that is up, with a share of its own, and meanwhile calls
  // `own_part` for this node's share. Returns the other nodes' answers. A node whose call has
  // failed may be working on its share all the same.
  virtual std::vector<SharedAnswer> share_work(const std::string& task,
                                               const std::function<void(WorkShare)>& own_part) = 0;
  // Sets what this node does with a task that another node sends. Call it before the node serves.
  using WorkHandler = std::function<Result<std::string>(std::string_view task, WorkShare share)>;
  virtual void set_work_handler(WorkHandler handler) = 0;
  // Whether the clients of other nodes have lately made requests.
  virtual bool are_other_nodes_busy() = 0;

 private:
  GuardRegistry guards_;
};

}  // namespace vdisk::blockdev
