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

Coordinator::Coordinator(const ClusterAccess& access, Self self, Log log)
    : registry_(access, kEtcdTimeout), self_(self), log_(std::move(log)) {}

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
    if (!looked && !self_.passing && health_.value_or(Status())) log_(looked.error().message);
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
  frsm::Presence presence;
  driver_->step([&](frsm::Engine& engine) {
    own = engine.layout();
    presence = engine.presence(self_.passing);
  });
  presence.holds_data = holds_data_;
  const NodeId node = self_.peer.node;
  const bool takes_part =
      self_.db != nullptr && driver_->replica_health() && own.find(node) != nullptr;
  if (!takes_part) withdraw();
  Status announced = takes_part && is_checked_ ? announce(presence) : Status();

  const Registry::Reading snapshot = VDISK_TRY(registry_.read());
  VDISK_TRY(check_lineage(snapshot, own));
  if (snapshot.layout->epoch > own.epoch) adopt(*snapshot.layout);
  if (!takes_part) return {};
  if (!is_checked_) return check_own_store(*snapshot.layout);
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

Status Coordinator::check_own_store(const frsm::Layout& layout) {
  const frsm::Member* const member = layout.find(self_.peer.node);
  // It lacks what the node has promised and accepted since.
  if (member != nullptr && member->life > self_.announced) {
    driver_->retire({Code::kCorrupt,
                     "its store is an old copy; empty it, and use 'vdisk cluster join --replace'"});
    return self_.db->disown();
  }
  VDISK_TRY(self_.db->note_announced(self_.peer.life));
  is_checked_ = true;
  wake();
  return {};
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
