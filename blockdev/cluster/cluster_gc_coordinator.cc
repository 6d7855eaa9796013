#include "blockdev/cluster/cluster_gc_coordinator.h"

#include "base/text.h"
#include "blockdev/io/local_gc_coordinator.h"

namespace vdisk::blockdev {

using namespace std::chrono_literals;
using BarrierOp = calls::BarrierRequest::Op;
using vdiskmap::DiskRecord;

// The side of a barrier that the marking node runs. The nodes that were up when it began take part,
// each through serve_barrier().
class ClusterGcCoordinator::Barrier final : public GcBarrier {
 public:
  Barrier(ClusterGcCoordinator& coordinator, bool for_gc)
      : coordinator_(coordinator),
        directory_(coordinator.directory_),
        own_(coordinator.guards()),
        for_gc_(for_gc) {
    const NodeStates node_states = directory_.node_states();
    const NodeState* const self = node_states.find(node_states.self);
    id_ = (self != nullptr ? self->incarnation : 0) << 32 | ++coordinator.barriers_begun_;
    for (const NodeState& node : node_states.nodes) {
      if (node.is_up || node.id == node_states.self) present_.push_back(node.id);
    }
  }
  Barrier(const Barrier&) = delete;
  // A node that misses this call drops its watch later, in drop_stale_watches().
  ~Barrier() override { best_effort(send_to_all(BarrierOp::kEnd)); }

  Status begin() {
    if (for_gc_) VDISK_TRY(exclude_absent_nodes());
    VDISK_TRY(send_to_all(BarrierOp::kBegin));
    return {};
  }

  Status wait_for_guards() override {
    VDISK_TRY(own_.wait_for_guards());
    VDISK_TRY(send_to_all(BarrierOp::kWait));
    return for_gc_ ? coordinator_.maps_.store.settle() : Status();
  }

  Result<Pins> take_pinned() override {
    Pins pins{VDISK_TRY(send_to_all(BarrierOp::kTakePinned)), /*may_dangle=*/true};
    std::ranges::move(VDISK_TRY(own_.take_pinned()).all, std::back_inserter(pins.all));
    return pins;
  }

  Status confirm() override {
    if (!for_gc_) return {};
    VDISK_TRY(coordinator_.check_lease());
    if (VDISK_TRY(read_intents()) == absent_intents_) return {};
    return fail(Code::kBusy, "a node came back, or joined, during the pass; try again");
  }

 private:
  bool is_present(NodeId node) const { return std::ranges::count(present_, node) > 0; }

  // Reads the intent flags of the nodes that take no part in the barrier.
  Result<vdiskmap::IntentStates> read_intents() {
    vdiskmap::IntentStates intents = VDISK_TRY(vdiskmap::read_intents(coordinator_.maps_.store));
    std::erase_if(intents, [&](const auto& intent) { return is_present(intent.first); });
    return intents;
  }

  // Makes it safe to collect without the nodes that take no part, or fails. Such a node may still
  // be running, and may still reach the metastore. So its disks are fenced, and its intent flag
  // must be clear now and unchanged at confirm().
  Status exclude_absent_nodes() {
    const uint64_t known_epoch = directory_.peers().epoch();
    const NodeStates node_states = directory_.node_states();
    // From here on, a node that had been removed before node_states was read can change nothing.
    VDISK_TRY(coordinator_.maps_.store.settle());
    absent_intents_ = VDISK_TRY(read_intents());
    if (std::ranges::any_of(absent_intents_, [&](const auto& intent) {
          return intent.second.membership_epoch > known_epoch;
        })) {
      return fail(Code::kBusy, "a node has just joined; try again");
    }
    for (const NodeState& node : node_states.nodes) {
      if (is_present(node.id)) continue;
      if (!directory_.is_absent(node.id, coordinator_.absence_))
        return fail(Code::kBusy, "node {} does not answer", quote(node.name));
      if (const auto intent = absent_intents_.find(node.id);
          intent != absent_intents_.end() && intent->second.is_declared) {
        return fail(Code::kRefused,
                    "node {} went silent in the middle of a command, so gc must wait; start it, or "
                    "remove it",
                    quote(node.name));
      }
    }
    return coordinator_.fence_disks(
        [&](const DiskRecord& disk) { return !is_present(disk.owner); });
  }

  // Sends the operation to every node that takes part. A failure counts only if gc is to collect.
  Result<std::vector<PinnedContent>> send_to_all(BarrierOp op) {
    std::vector<PendingCall<calls::BarrierRequest>> asked;
    for (const NodeId node : present_)
      asked.emplace_back(directory_.peers(), node, calls::BarrierRequest{{}, id_, op, for_gc_});
    std::vector<PinnedContent> pinned;
    Status outcome;
    for (auto& one : asked) {
      auto held = one.finish();
      if (held) std::ranges::move(*held, std::back_inserter(pinned));
      if (!held && for_gc_) outcome = fail(Code::kBusy, "{}; try again", held.error().message);
    }
    VDISK_TRY(std::move(outcome));
    return pinned;
  }

  ClusterGcCoordinator& coordinator_;
  NodeDirectory& directory_;
  LocalGcBarrier own_;
  const bool for_gc_;
  uint64_t id_ = 0;
  std::vector<NodeId> present_;
  vdiskmap::IntentStates absent_intents_;  // As read when the barrier began.
};

class ClusterGcCoordinator::Lease final : public GcLease {
 public:
  explicit Lease(ClusterGcCoordinator& coordinator) : coordinator_(coordinator) {}
  ~Lease() override { coordinator_.has_lease_ = false; }

  Status check() override { return coordinator_.check_lease(); }
  bool is_wanted_elsewhere() override { return coordinator_.is_lease_wanted_; }

 private:
  ClusterGcCoordinator& coordinator_;
};

void ClusterGcCoordinator::add_handlers(RpcHandlers& handlers, OpenDisks& open) {
  open_ = &open;
  handlers.add<calls::BarrierRequest>(
      [this](NodeId from, const auto& request, auto) { return serve_barrier(from, request); });
  handlers.add<calls::WantGcLease>([this](NodeId, const auto&, auto) -> Result<bool> {
    is_lease_wanted_ = true;
    return has_lease_.load();
  });
  handlers.add<calls::ShareWork>([this](NodeId, const calls::ShareWork& request, auto) {
    return work_handler_(request.task, request.share);
  });
  handlers.add<calls::Checkpoint>([&open](NodeId, const calls::Checkpoint& request, auto) {
    open.checkpoint_all(request.seal);
    return Status();
  });
}

Result<std::unique_ptr<GcBarrier>> ClusterGcCoordinator::begin_barrier(GcBarrier::Purpose purpose) {
  auto barrier = std::make_unique<Barrier>(*this, purpose == GcBarrier::Purpose::kCollect);
  VDISK_TRY(barrier->begin());
  return barrier;
}

void ClusterGcCoordinator::checkpoint_other_nodes(bool seal) {
  // The journal of a disk whose owner has gone counts as in use until the disk is recovered.
  best_effort(recover_orphans_());
  ask_others(directory_.peers(), calls::Checkpoint{{}, seal});
}

std::vector<SharedAnswer> ClusterGcCoordinator::share_work(
    const std::string& task, const std::function<void(WorkShare)>& own_part) {
  std::vector<NodeId> others;
  const auto members = directory_.peers().members();
  for (const PeerState& node : *members) {
    if (node.is_up && node.id != directory_.self()) others.push_back(node.id);
  }
  const uint64_t count = others.size() + 1;
  std::vector<PendingCall<calls::ShareWork>> asked;
  for (uint64_t i = 0; i < others.size(); ++i)
    asked.emplace_back(directory_.peers(), others[i], calls::ShareWork{{}, task, {i + 1, count}});
  own_part({0, count});
  std::vector<SharedAnswer> answers;
  for (uint64_t i = 0; i < asked.size(); ++i)
    answers.push_back({{i + 1, count}, asked[i].finish()});
  return answers;
}

// Raises the epoch of each held disk that `should_fence` selects. An owner that gc cannot ask may
// be in the middle of a checkpoint, and the new epoch makes that commit fail.
Status ClusterGcCoordinator::fence_disks(
    const std::function<bool(const DiskRecord&)>& should_fence) {
  return maps_.disks.for_each([&](const DiskRecord& disk) {
    return disk.tenure == vdiskmap::Tenure::kHeld && should_fence(disk)
               ? maps_.disks.fence(disk.id, disk.epoch)
               : Status();
  });
}

// The calling node puts this node's name before each error, which is the "it" of the messages.
Status ClusterGcCoordinator::begin_watch(NodeId from, const calls::BarrierRequest& request) {
  if (request.for_gc) {
    VDISK_TRY(intent_flag_.check_earlier_runs());
    // A disk that this node holds but does not have open may have a commit on its way, from an
    // earlier run of the node or from a close that failed. Such a disk is fenced. One that is being
    // opened or given up cannot be, so gc must wait while a change from an earlier run may arrive.
    bool is_in_flux = false;
    VDISK_TRY(fence_disks([&](const DiskRecord& disk) {
      if (disk.owner != directory_.self()) return false;
      const auto epoch = open_->epoch_of(disk.id);
      const bool is_changing_hands = !epoch;
      if (is_changing_hands) is_in_flux = true;
      const bool is_closed_here = !is_changing_hands && !epoch->has_value();
      return is_closed_here;
    }));
    if (is_in_flux && maps_.store.is_recently_opened())
      return fail(Code::kBusy, "it is recovering a disk");
  }
  const MutexLock lock(mutex_);
  watches_[{from, request.barrier}] = {std::make_shared<PinWatch>(guards()), request.barrier >> 32,
                                       clock_.since_boot()};
  return {};
}

Result<std::vector<PinnedContent>> ClusterGcCoordinator::serve_barrier(
    NodeId from, const calls::BarrierRequest& request) {
  if (request.op == BarrierOp::kBegin) VDISK_TRY(begin_watch(from, request));
  MutexLock lock(mutex_);
  const auto found = watches_.find({from, request.barrier});
  if (found == watches_.end()) return fail(Code::kBusy, "it has lost track of the pass");
  found->second.used_at = clock_.since_boot();
  const std::shared_ptr<PinWatch> watch = found->second.watch;
  if (request.op == BarrierOp::kEnd) watches_.erase(found);
  lock.unlock();

  if (request.op == BarrierOp::kTakePinned) return watch->take_pinned();
  if (request.op == BarrierOp::kWait) {
    guards().wait_for_guards();
    // A guard may have ended after a change of unknown outcome, which may yet take effect.
    if (request.for_gc && maps_.store.has_changes_in_doubt())
      return fail(Code::kBusy, "a change of its metadata timed out, and may still take effect");
  }
  return std::vector<PinnedContent>();
}

void ClusterGcCoordinator::drop_stale_watches() {
  const NodeStates node_states = directory_.node_states();
  const MutexLock lock(mutex_);
  std::erase_if(watches_, [&](const auto& entry) {
    const NodeState* const caller = node_states.find(entry.first.first);
    return caller == nullptr || !caller->is_up || caller->incarnation > entry.second.incarnation ||
           clock_.since_boot() > entry.second.used_at + 1h;
  });
}

Status ClusterGcCoordinator::check_nodes_answer() {
  const auto members = directory_.peers().members();
  for (const PeerState& node : *members) {
    if (node.is_up || directory_.is_absent(node.id, absence_)) continue;
    return fail(Code::kBusy, "node {} does not answer", quote(node.name));
  }
  return {};
}

// The lease's key names the last node that took it, and is never cleared. So the lease is free if
// that node says that it is done, or has been silent for Options::absence.
Status ClusterGcCoordinator::try_lease() {
  const auto [holder, version] = VDISK_TRY(vdiskmap::read_gc_lease(maps_.store));
  if (holder && holder != directory_.self() && !directory_.is_absent(holder, absence_) &&
      call_peer(directory_.peers(), holder, calls::WantGcLease()).value_or(true)) {
    return fail(Code::kBusy, "node {} is running a pass", quote(directory_.name_of(holder)));
  }
  VDISK_TRY(check_nodes_answer());
  has_lease_ = true;
  auto taken = vdiskmap::take_gc_lease(maps_.store, version, directory_.self());
  has_lease_ = taken.has_value();
  is_lease_wanted_ = false;
  if (taken.is(Code::kConflict)) taken.error().code = Code::kBusy;
  const MutexLock lock(mutex_);
  lease_version_ = VDISK_TRY(std::move(taken));
  return {};
}

Result<std::unique_ptr<GcLease>> ClusterGcCoordinator::acquire_lease(Wait wait, const Pace& pace) {
  for (const auto began = clock_.since_boot();; clock_.sleep(50ms)) {
    const Status taken = try_lease();
    if (taken) return std::make_unique<Lease>(*this);
    const bool is_for_absent = !check_nodes_answer();
    const auto patience = wait == Wait::kBriefly ? (is_for_absent ? 0s : 2s)
                          : is_for_absent        ? absence_ + 5s
                                                 : 24h;
    if (!taken.is(Code::kBusy) || clock_.since_boot() >= began + patience)
      return Failure(taken.error());
    VDISK_TRY(pace(0, false));
  }
}

Status ClusterGcCoordinator::check_lease() {
  const auto [holder, version] = VDISK_TRY(vdiskmap::read_gc_lease(maps_.store));
  const MutexLock lock(mutex_);
  if (version == lease_version_) return {};
  return fail(Code::kBusy, "another node has taken the pass over; try again");
}

}  // namespace vdisk::blockdev
