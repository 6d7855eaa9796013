#include "metastore/cluster/coordinator.h"

#include "base/text.h"

namespace vdisk::metastore {
namespace {

using namespace std::chrono_literals;

// The shortest lease that etcd grants with its default election timeout.
constexpr auto kLeaseTime = 2s;
constexpr auto kRenewal = 400ms;
constexpr auto kEtcdTimeout = 600ms;
constexpr auto kPoll = 200ms;
constexpr auto kLeastPause = 10ms;

}  // namespace

Coordinator::Coordinator(const ClusterAccess& access, Self self, CopyCheck& check, Log log,
                         const Clock& clock)
    : clock_(clock),
      registry_(access, kEtcdTimeout),
      self_(self),
      check_(check),
      recorder_(self.db == nullptr
                    ? nullptr
                    : std::make_unique<VersionRecorder>(registry_, check, *self.db, self.peer,
                                                        self.location, clock)),
      log_(std::move(log)) {}

void Coordinator::start(Driver& driver) {
  driver_ = &driver;
  thread_ = std::thread([this] { run(); });
}

void Coordinator::stop() {
  {
    const MutexLock lock(mutex_);
    stopped_ = true;
  }
  changed_.notify_all();
  if (thread_.joinable()) thread_.join();
}

void Coordinator::wake() {
  const MutexLock lock(mutex_);
  if (!std::exchange(woken_, true)) changed_.notify_all();
}

void Coordinator::note_commit() {
  if (recorder_ && recorder_->can_write()) wake();
}

std::vector<std::string> Coordinator::warnings() {
  const MutexLock lock(mutex_);
  return warnings_;
}

std::optional<Status> Coordinator::health() {
  const MutexLock lock(mutex_);
  return health_;
}

void Coordinator::run() {
  for (bool stopped = false; !stopped;) {
    Status polled = poll();
    MutexLock lock(mutex_);
    if (!polled && !self_.is_short_lived && health_.value_or(Status()))
      log_(polled.error().message);
    health_ = std::move(polled);
    clock_.wait_for(changed_, lock, kLeastPause, [&]() VDISK_REQUIRES(mutex_) { return stopped_; });
    clock_.wait_for(changed_, lock, kPoll - kLeastPause,
                    [&]() VDISK_REQUIRES(mutex_) { return stopped_ || woken_; });
    woken_ = false;
    stopped = stopped_;
  }
  give_up_old_copy();
  if (recorder_ && health().value_or(Status())) recorder_->write_last();
  withdraw();
}

Status Coordinator::poll() {
  frsm::Layout own;
  frsm::Presence presence;
  driver_->step([&](frsm::Engine& engine) {
    own = engine.layout();
    presence = engine.presence(self_.is_short_lived);
  });
  presence.holds_data = holds_data_;
  const NodeId node = self_.peer.node;
  give_up_old_copy();
  const bool takes_part = self_.db != nullptr && driver_->replica_health() &&
                          !is_marked_as_old_copy_ && own.find(node) != nullptr;
  if (!takes_part) withdraw();
  if (own.find(node) == nullptr) check_.note_delay("it is no longer a member of the cluster");
  const bool was_registered = takes_part && recorder_->is_registered();
  Status announced = was_registered ? announce(presence) : Status();

  auto found = read_and_check(own, takes_part);
  if (!found && takes_part) VDISK_TRY(recorder_->go_without_etcd(own, found.error()));
  const Registry::Reading snapshot = VDISK_TRY(std::move(found));
  if (takes_part && (recorder_->is_registered() != was_registered ||
                     check_.state() == CopyCheck::State::kOldCopy)) {
    wake();
    return {};
  }
  if (!was_registered || !snapshot.layout) return {};
  // An earlier write of the presence that timed out may have taken effect since.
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
  // Here etcd has gone back in time. Unless its layout is invalidated, other nodes would build on
  // it until its epoch was high enough to pass for the latest.
  VDISK_TRY(registry_.invalidate_layout(found));
  return registry_.no_layout(found);
}

// Reads etcd, adopts its layout if that is newer, and checks this node's store against the version
// that etcd has recorded.
Result<Registry::Reading> Coordinator::read_and_check(const frsm::Layout& own, bool takes_part) {
  Registry::Reading found = VDISK_TRY(registry_.read());
  const Status is_ours = check_lineage(found, own);
  note_warnings(found, own);
  VDISK_TRY(is_ours);
  const frsm::Layout layout = found.layout.value_or(own);
  if (layout.epoch > own.epoch) adopt(layout);
  if (takes_part) VDISK_TRY(recorder_->follow(found, layout));
  return found;
}

void Coordinator::give_up_old_copy() {
  if (check_.state() != CopyCheck::State::kOldCopy || is_marked_as_old_copy_ || self_.db == nullptr)
    return;
  // A command fails with this error, so only a server logs it.
  if (!self_.is_short_lived) log_(check_.health().error().message);
  driver_->step([](frsm::Engine& engine) {
    engine.stop_voting();
    engine.requester().give_up();
  });
  is_marked_as_old_copy_ = true;
  // If this fails, the next start finds the old copy out again.
  best_effort(self_.db->mark_as_old_copy());
}

void Coordinator::note_warnings(const Registry::Reading& found, const frsm::Layout& layout) {
  if (clock_.now() >= ask_alarms_at_) {
    auto alarms = registry_.etcd().alarms();
    // Some releases of etcd show alarms only to root. A write that an alarm stops still names it.
    ask_alarms_at_ = clock_.now() + (alarms.is(Code::kDenied) ? 3600s : 1s);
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
  const MutexLock lock(mutex_);
  warnings_ = std::move(warnings);
}

void Coordinator::adopt(const frsm::Layout& layout) {
  // The layout is saved for a start without etcd. If the drive fails, the next commit reports it.
  if (self_.db != nullptr) best_effort(self_.db->save(layout));
  driver_->set_layout(layout);
}

Status Coordinator::announce(const frsm::Presence& presence) {
  Etcd& etcd = registry_.etcd();
  const auto now = clock_.now();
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
  // A lease that cannot be revoked expires by itself.
  if (lease_ != 0) best_effort(registry_.etcd().revoke(std::exchange(lease_, 0)));
}

}  // namespace vdisk::metastore
