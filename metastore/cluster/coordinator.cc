#include "metastore/cluster/coordinator.h"

#include "base/text.h"

namespace vdisk::metastore {
namespace {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

// The shortest that etcd grants with its default election timeout.
constexpr auto kLeaseTime = 2s;
constexpr auto kRenewal = 400ms;
constexpr auto kEtcdTimeout = 600ms;
constexpr auto kPoll = 200ms;
constexpr auto kLeastPause = 10ms;

}  // namespace

Coordinator::Coordinator(const ClusterAccess& access, Self self, CopyCheck& check, Log log)
    : registry_(access, kEtcdTimeout),
      self_(self),
      check_(check),
      keeper_(self.db == nullptr ? nullptr
                                 : std::make_unique<VersionKeeper>(registry_, check, *self.db,
                                                                   self.peer, self.place)),
      log_(std::move(log)) {}

void Coordinator::start(Driver& driver) {
  driver_ = &driver;
  thread_ = std::thread([this] { run(); });
}

void Coordinator::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopped_ = true;
  }
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
}

void Coordinator::wake() {
  const std::lock_guard lock(mutex_);
  if (!std::exchange(woken_, true)) changed_.notify_all();
}

void Coordinator::note_commit() {
  if (keeper_ && keeper_->can_write()) wake();
}

std::vector<std::string> Coordinator::warnings() {
  const std::lock_guard lock(mutex_);
  return warnings_;
}

std::optional<Status> Coordinator::health() {
  const std::lock_guard lock(mutex_);
  return health_;
}

void Coordinator::run() {
  for (bool stopped = false; !stopped;) {
    Status looked = look();
    std::unique_lock lock(mutex_);
    if (!looked && !self_.passing && health_.value_or(Status())) log_(looked.error().message);
    health_ = std::move(looked);
    changed_.wait_for(lock, kLeastPause, [&] { return stopped_; });
    changed_.wait_for(lock, kPoll - kLeastPause, [&] { return stopped_ || woken_; });
    woken_ = false;
    stopped = stopped_;
  }
  give_up_old_copy();
  if (keeper_ && health().value_or(Status())) keeper_->write_last();
  withdraw();
}

Status Coordinator::look() {
  frsm::Layout own;
  frsm::Presence presence;
  driver_->step([&](frsm::Engine& engine) {
    own = engine.layout();
    presence = engine.presence(self_.passing);
  });
  presence.holds_data = holds_data_;
  const NodeId node = self_.peer.node;
  give_up_old_copy();
  const bool takes_part = self_.db != nullptr && driver_->replica_health() && !is_disowned_ &&
                          own.find(node) != nullptr;
  if (!takes_part) withdraw();
  if (own.find(node) == nullptr) check_.note_delay("it is no longer a member of the cluster");
  const bool was_registered = takes_part && keeper_->is_registered();
  Status announced = was_registered ? announce(presence) : Status();

  auto found = read_and_check(own, takes_part);
  if (!found && takes_part) VDISK_TRY(keeper_->go_without_etcd(own, found.error()));
  const Registry::Reading snapshot = VDISK_TRY(std::move(found));
  if (takes_part && (keeper_->is_registered() != was_registered ||
                     check_.state() == CopyCheck::State::kOldCopy)) {
    wake();
    return {};
  }
  if (!was_registered || !snapshot.layout) return {};
  // An earlier call that timed out may have landed since.
  if (!snapshot.present.contains(node) || snapshot.present.at(node) != presence) announced_.reset();

  std::vector<frsm::Progress> progress;
  driver_->step([&](frsm::Engine& engine) { progress = engine.progress(); });
  if (const auto planned = frsm::plan(*snapshot.layout, snapshot.present, progress)) {
    Status replaced = registry_.replace(snapshot, *planned);
    if (replaced) adopt(*planned);
    if (!replaced.is(Code::kConflict)) VDISK_TRY(std::move(replaced));
    wake();
  }
  return announced;
}

Status Coordinator::check_lineage(const Registry::Reading& found, const frsm::Layout& own) {
  if (!found.layout) return registry_.no_layout(found);
  if (found.layout->cluster != own.cluster || found.layout->ranges.size() != own.ranges.size()) {
    return fail(Code::kRefused, "etcd has another cluster under this one's name");
  }
  if (found.layout->epoch > own.epoch || *found.layout == own) return {};
  // Or others would build on it, until it passed for a later one.
  VDISK_TRY(registry_.condemn(found));
  return registry_.no_layout(found);
}

// Follows etcd's layout, and has the store checked against what etcd knows of it.
Result<Registry::Reading> Coordinator::read_and_check(const frsm::Layout& own, bool takes_part) {
  Registry::Reading found = VDISK_TRY(registry_.read());
  const Status is_ours = check_lineage(found, own);
  note_warnings(found, own);
  VDISK_TRY(is_ours);
  const frsm::Layout layout = found.layout.value_or(own);
  if (layout.epoch > own.epoch) adopt(layout);
  if (takes_part) VDISK_TRY(keeper_->follow(found, layout));
  return found;
}

void Coordinator::give_up_old_copy() {
  if (check_.state() != CopyCheck::State::kOldCopy || is_disowned_ || self_.db == nullptr) return;
  if (!self_.passing) log_(check_.health().error().message);  // A command fails with it.
  driver_->step([](frsm::Engine& engine) {
    engine.retire();
    engine.requester().give_up();
  });
  is_disowned_ = true;
  best_effort(self_.db->disown());  // Or else the next start finds it out again.
}

void Coordinator::note_warnings(const Registry::Reading& found, const frsm::Layout& layout) {
  if (steady_clock::now() >= ask_alarms_at_) {
    auto alarms = registry_.etcd().alarms();
    // Some releases of etcd tell only root. A write that an alarm stops still names it.
    ask_alarms_at_ = steady_clock::now() + (alarms.is(Code::kDenied) ? 3600s : 1s);
    alarms_ = std::move(alarms).value_or(std::vector<std::string>());
  }
  std::vector<std::string> warnings;
  for (const std::string& alarm : alarms_) {
    const bool is_full = alarm.find("NOSPACE") != std::string::npos;
    warnings.push_back(fmt::format("no leader can be replaced: etcd reports {}{}", quote(alarm),
                                   is_full ? kEtcdQuotaAdvice : ""));
  }
  for (const auto& [node, cause] : found.unreadable) {
    const frsm::Member* const member = layout.find(node);
    warnings.push_back(fmt::format(
        "etcd's entry for node {} cannot be decoded, so that node is given no range to lead: {}; "
        "run the same release on all nodes, or delete the entry if there is no such node",
        member != nullptr ? quote(member->name) : format_id(node.value), cause));
  }
  const std::lock_guard lock(mutex_);
  warnings_ = std::move(warnings);
}

void Coordinator::adopt(const frsm::Layout& layout) {
  // It is kept for a start without etcd. A drive that fails shows at the next commit.
  if (self_.db != nullptr) best_effort(self_.db->save(layout));
  driver_->set_layout(layout);
}

Status Coordinator::announce(const frsm::Presence& presence) {
  Etcd& etcd = registry_.etcd();
  const auto now = steady_clock::now();
  if (lease_ != 0 && now > renewed_ + kRenewal) {
    const Status renewed = etcd.renew(lease_);
    if (renewed) renewed_ = now;
    if (renewed.is(Code::kNotFound)) lease_ = 0;
  }
  if (lease_ == 0) {
    announced_.reset();
    lease_ = VDISK_TRY(etcd.grant(kLeaseTime));
    renewed_ = now;
  }
  if (announced_ == presence) return {};
  announced_.reset();
  Status put = registry_.announce(self_.peer.node, presence, lease_);
  if (put.is(Code::kNotFound)) lease_ = 0;
  VDISK_TRY(std::move(put));
  announced_ = presence;
  return {};
}

void Coordinator::withdraw() {
  if (lease_ != 0)
    best_effort(registry_.etcd().revoke(std::exchange(lease_, 0)));  // Or it runs out.
}

}  // namespace vdisk::metastore
