#include "blockdev/cluster/council.h"

#include "base/text.h"

namespace vdisk::blockdev {

using namespace std::chrono_literals;
using Step = calls::Watch::Step;
using vdiskmap::DiskRecord;

class Council::Session final : public Others::Watch {
 public:
  Session(Council& council, bool for_gc)
      : council_(council), roster_(council.roster_), for_gc_(for_gc) {
    const Census census = roster_.census();
    const NodeState* const self = census.find(census.self);
    name_ = (self != nullptr ? self->life : 0) << 32 | ++council.watches_;
    for (const NodeState& node : census.nodes) {
      if (node.is_up || node.id == census.self) present_.push_back(node.id);
    }
  }
  Session(const Session&) = delete;
  ~Session() override { best_effort(tell_all(Step::kEnd)); }  // Or else they drop it in time.

  Status begin() {
    if (for_gc_) VDISK_TRY(do_without_the_absent());
    VDISK_TRY(tell_all(Step::kBegin));
    return {};
  }

  Status wait_for_steps() override {
    VDISK_TRY(tell_all(Step::kWait));
    return for_gc_ ? council_.maps_.store.settle() : Status();
  }

  Result<std::vector<Held>> take_pinned() override { return tell_all(Step::kTakePinned); }

  Status confirm() override {
    if (!for_gc_) return {};
    VDISK_TRY(council_.check_turn());
    if (VDISK_TRY(read_gates()) == gates_) return {};
    return fail(Code::kBusy, "a node came back, or joined, during the pass; try again");
  }

 private:
  bool is_present(NodeId node) const { return std::ranges::count(present_, node) > 0; }

  Result<vdiskmap::Gates> read_gates() {
    vdiskmap::Gates gates = VDISK_TRY(vdiskmap::read_gates(council_.maps_.store));
    std::erase_if(gates, [&](const auto& gate) { return is_present(gate.first); });
    return gates;
  }

  Status do_without_the_absent() {
    const uint64_t members = roster_.peers().epoch();
    const Census census = roster_.census();
    // From here on, a node that the census no longer has can change nothing.
    VDISK_TRY(council_.maps_.store.settle());
    gates_ = VDISK_TRY(read_gates());
    if (std::ranges::any_of(gates_,
                            [&](const auto& gate) { return gate.second.members > members; })) {
      return fail(Code::kBusy, "a node has just joined; try again");
    }
    for (const NodeState& node : census.nodes) {
      if (is_present(node.id)) continue;
      if (!roster_.is_absent(node.id, council_.absence_))
        return fail(Code::kBusy, "node {} does not answer", quote(node.name));
      if (const auto gate = gates_.find(node.id); gate != gates_.end() && gate->second.is_open) {
        return fail(Code::kRefused,
                    "node {} went silent in the middle of a command, so gc must wait; start it, or "
                    "remove it",
                    quote(node.name));
      }
    }
    return council_.fence_disks([&](const DiskRecord& disk) { return !is_present(disk.owner); });
  }

  Result<std::vector<Held>> tell_all(Step step) {
    std::vector<Asked<calls::Watch>> asked;
    for (const NodeId node : present_)
      asked.emplace_back(roster_.peers(), node, calls::Watch{{}, name_, step, for_gc_});
    std::vector<Held> pinned;
    Status outcome;
    for (auto& one : asked) {
      auto held = one.finish();
      if (held) std::ranges::move(*held, std::back_inserter(pinned));
      if (!held && for_gc_) outcome = fail(Code::kBusy, "{}; try again", held.error().message);
    }
    VDISK_TRY(std::move(outcome));
    return pinned;
  }

  Council& council_;
  Roster& roster_;
  const bool for_gc_;
  uint64_t name_ = 0;
  std::vector<NodeId> present_;
  vdiskmap::Gates gates_;  // Of the others.
};

void Council::add_services(Services& services, OpenDisks& open) {
  open_ = &open;
  services.add<calls::Watch>(
      [this](NodeId from, const auto& order, auto) { return host(from, order); });
  services.add<calls::Turn>([this](NodeId, const auto&, auto) -> Result<bool> {
    is_turn_wanted_ = true;
    return has_turn_.load();
  });
}

Result<std::unique_ptr<Others::Watch>> Council::watch(bool for_gc) {
  auto session = std::make_unique<Session>(*this, for_gc);
  VDISK_TRY(session->begin());
  return session;
}

// An owner that gc cannot ask may be in the middle of a checkpoint. A new epoch fails its commit.
Status Council::fence_disks(const std::function<bool(const DiskRecord&)>& should) {
  return maps_.disks.for_each([&](const DiskRecord& disk) {
    return disk.tenure == vdiskmap::Tenure::kHeld && should(disk)
               ? maps_.disks.fence(disk.id, disk.epoch)
               : Status();
  });
}

Status Council::begin_hosting(NodeId from, const calls::Watch& order) {
  if (order.for_gc) {
    VDISK_TRY(gate_.check_earlier_runs());
    // An earlier run, or an owner that could not close, may have a commit on its way.
    bool is_in_flux = false;
    VDISK_TRY(fence_disks([&](const DiskRecord& disk) {
      if (disk.owner != roster_.self()) return false;
      const auto epoch = open_->epoch_of(disk.id);
      is_in_flux = is_in_flux || !epoch;
      return epoch && !*epoch;
    }));
    if (is_in_flux && maps_.store.is_young()) return fail(Code::kBusy, "it is recovering a disk");
  }
  const std::lock_guard lock(mutex_);
  hosted_[{from, order.watch}] = {std::make_shared<Holds::Watch>(holds_), order.watch >> 32,
                                  clock_.since_boot()};
  return {};
}

Result<std::vector<Held>> Council::host(NodeId from, const calls::Watch& order) {
  if (order.step == Step::kBegin) VDISK_TRY(begin_hosting(from, order));
  std::unique_lock lock(mutex_);
  const auto found = hosted_.find({from, order.watch});
  if (found == hosted_.end()) return fail(Code::kBusy, "it has lost track of the pass");
  found->second.used_at = clock_.since_boot();
  const std::shared_ptr<Holds::Watch> watch = found->second.watch;
  if (order.step == Step::kEnd) hosted_.erase(found);
  lock.unlock();

  if (order.step == Step::kTakePinned) return watch->take_pinned();
  if (order.step == Step::kWait) {
    holds_.wait_for_steps();
    // A step may have ended with a change whose outcome was unknown.
    if (order.for_gc && maps_.store.has_doubts())
      return fail(Code::kBusy, "it has a change in doubt");
  }
  return std::vector<Held>();
}

void Council::tend() {
  const Census census = roster_.census();
  const std::lock_guard lock(mutex_);
  std::erase_if(hosted_, [&](const auto& entry) {
    const NodeState* const caller = census.find(entry.first.first);
    return caller == nullptr || !caller->is_up || caller->life > entry.second.life ||
           clock_.since_boot() > entry.second.used_at + 1h;
  });
}

Status Council::check_attendance() {
  const auto members = roster_.peers().members();
  for (const PeerState& node : *members) {
    if (node.is_up || roster_.is_absent(node.id, absence_)) continue;
    return fail(Code::kBusy, "node {} does not answer", quote(node.name));
  }
  return {};
}

Status Council::try_turn() {
  const auto [holder, version] = VDISK_TRY(vdiskmap::read_turn(maps_.store));
  if (holder && holder != roster_.self() && !roster_.is_absent(holder, absence_) &&
      ask(roster_.peers(), holder, calls::Turn()).value_or(true)) {
    return fail(Code::kBusy, "node {} is running a pass", quote(roster_.name_of(holder)));
  }
  VDISK_TRY(check_attendance());
  has_turn_ = true;
  auto taken = vdiskmap::take_turn(maps_.store, version, roster_.self());
  has_turn_ = taken.has_value();
  is_turn_wanted_ = false;
  if (taken.is(Code::kConflict)) taken.error().code = Code::kBusy;
  const std::lock_guard lock(mutex_);
  turn_ = VDISK_TRY(std::move(taken));
  return {};
}

Result<Others::Scope> Council::take_turn(Want want, const Pace& pace) {
  for (const auto began = clock_.since_boot();; clock_.sleep(50ms)) {
    const Status taken = try_turn();
    if (taken) return Others::Scope(this, [](Council* council) { council->has_turn_ = false; });
    const bool is_for_absent = !check_attendance();
    const auto patience = want != Want::kInsist ? (is_for_absent ? 0s : 2s)
                          : is_for_absent       ? absence_ + 5s
                                                : 24h;
    if (!taken.is(Code::kBusy) || clock_.since_boot() >= began + patience)
      return Failure(taken.error());
    VDISK_TRY(pace(0, false));
  }
}

Status Council::check_turn() {
  const auto [holder, version] = VDISK_TRY(vdiskmap::read_turn(maps_.store));
  const std::lock_guard lock(mutex_);
  if (version == turn_) return {};
  return fail(Code::kBusy, "another node has taken the pass over; try again");
}

}  // namespace vdisk::blockdev
