#include "metastore/cluster/coordinator.h"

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

Coordinator::Coordinator(const ClusterAccess& access, frsm::Peer self, bool passing, ReplicaDb* db,
                         Log log)
    : registry_(access, kEtcdTimeout),
      self_(self),
      passing_(passing),
      db_(db),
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

std::optional<Status> Coordinator::health() {
  const std::lock_guard lock(mutex_);
  return health_;
}

void Coordinator::run() {
  for (bool stopped = false; !stopped;) {
    Status looked = look();
    std::unique_lock lock(mutex_);
    if (!looked && !passing_ && health_.value_or(Status())) log_(looked.error().message);
    health_ = std::move(looked);
    changed_.wait_for(lock, kLeastPause, [&] { return stopped_; });
    changed_.wait_for(lock, kPoll - kLeastPause, [&] { return stopped_ || woken_; });
    woken_ = false;
    stopped = stopped_;
  }
  withdraw();
}

Status Coordinator::look() {
  frsm::Layout own;
  frsm::Presence presence{self_.life, passing_, {}};
  driver_->step([&](frsm::Engine& engine) {
    own = engine.layout();
    presence.in_touch = engine.in_touch();
  });
  const bool takes_part =
      db_ != nullptr && driver_->replica_health() && own.find(self_.node) != nullptr;
  Status announced;
  if (!takes_part) withdraw();
  // Not before the first check of its life, which its presence would raise.
  if (takes_part && is_checked_) announced = announce(presence);

  const Registry::Snapshot snapshot = VDISK_TRY(registry_.read());
  if (!snapshot.layout) {
    return fail(Code::kNotFound, "{}; see 'vdisk cluster restore --help'",
                registry_.no_cluster().value().message);
  }
  VDISK_TRY(check(*snapshot.layout, own));
  if (snapshot.layout->epoch > own.epoch) adopt(*snapshot.layout);
  if (!takes_part) return {};

  std::vector<frsm::Progress> progress;
  driver_->step([&](frsm::Engine& engine) { progress = engine.progress(); });
  if (const auto planned = frsm::plan(*snapshot.layout, snapshot.present, progress)) {
    const Status replaced = registry_.replace(snapshot, *planned);
    if (replaced) adopt(*planned);
    if (!replaced.is(Code::kConflict)) VDISK_TRY(Status(replaced));
    wake();
  }
  return announced;
}

Status Coordinator::check(const frsm::Layout& found, const frsm::Layout& own) {
  if (found.cluster != own.cluster || found.ranges.size() != own.ranges.size()) {
    return fail(Code::kRefused, "etcd has another cluster under this one's name");
  }
  if (found.epoch < own.epoch || (found.epoch == own.epoch && found != own)) {
    return fail(Code::kRefused, "etcd has gone back in time; see 'vdisk cluster restore --help'");
  }
  const frsm::Member* const member = found.find(self_.node);
  if (!std::exchange(is_checked_, true)) {
    // It would vote without what it has promised and accepted since.
    if (member != nullptr && member->life >= self_.life) {
      driver_->retire(
          {Code::kCorrupt,
           "its store is an old copy; empty it, and use 'vdisk cluster join --replace'"});
      VDISK_TRY(db_->disown());
    }
    wake();
  }
  return {};
}

void Coordinator::adopt(const frsm::Layout& layout) {
  if (db_ != nullptr && driver_->replica_health()) {
    if (const Status saved = db_->save(layout); !saved) driver_->retire(saved.error());
  }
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
  VDISK_TRY(registry_.announce(self_.node, presence, lease_));
  announced_ = presence;
  return {};
}

void Coordinator::withdraw() {
  if (lease_ != 0)
    best_effort(registry_.etcd().revoke(std::exchange(lease_, 0)));  // Or it runs out.
}

}  // namespace vdisk::metastore
