#include "node/store/cluster_deployment.h"

#include "base/text.h"
#include "metastore/cluster/membership.h"
#include "node/cluster/departure.h"
#include "node/cluster/lock_out.h"
#include "node/folder/metadata_checks.h"

namespace vdisk::node {
namespace {

Cause cause_of(const metastore::ClusterProblem& problem) {
  using enum metastore::ClusterProblem::Part;
  if (problem.part == kNode) return Cause::kNode;
  return problem.part == kEtcd ? Cause::kEtcd : Cause::kMetadata;
}

}  // namespace

ClusterDeployment::ClusterDeployment(const Site& site, const StoreLabel& label,
                                     const std::shared_ptr<Membership>& membership,
                                     std::shared_ptr<metastore::HistoryMarks> marks)
    : Deployment(site, label.store, {membership, &membership->store()}, std::move(marks)),
      membership_(*membership),
      cluster_(blockdev::Cluster::make({maps_, drives_, budget_, membership_.peers(), site.clock,
                                        site.options.log, label.store, site.options.blockdev,
                                        failed_syncs_})) {}

Status ClusterDeployment::start(blockdev::Disks& disks, const StoreLabel& /*label*/) {
  disks_ = &disks;
  keep_marks_on_drives();
  cluster_->serve(disks, membership_.handlers());
  answer_lock_out(membership_.handlers(), site_.raise_label);
  return membership_.listen();
}

// A node may start without a quorum, so the sweep waits for the first tick that has one.
void ClusterDeployment::tick() {
  keep_marks_on_drives();
  membership_.store().set_holds_data(cluster_->holds_data());
  if (maps_.format.is_in_doubt() && membership_.store().has_quorum())
    best_effort(reconversion_.carry_out(is_locked_out()));  // The next tick tries again.
  if (is_swept_ || !membership_.store().has_quorum()) return;
  is_swept_ = skip_ids_if_noted(site_.files, site_.folder, maps_.ids) && sweep(*disks_);
}

std::vector<Deployment::BackgroundTask> ClusterDeployment::background_tasks() {
  using namespace std::chrono_literals;
  return {
      // Another node may have changed a disk's limits.
      {1s, [this](const auto&, auto&) { disks_->traffic.update_used(); }},
      {1s, [this](const auto& pace, auto&) { best_effort(reconcile_format(pace)); }},
      {100ms, [this](const auto&, auto&) { cluster_->tick(); }},
      {200ms, [this](const auto& pace, auto& health) { repair(pace, health); }},
  };
}

// Cluster::repair returns a lasting failure only once a minute, and success in between. So a
// success clears the noted failure only after a longer while than that.
void ClusterDeployment::repair(const blockdev::Pace& pace, blockdev::PassHealth& health) {
  const Status repaired = cluster_->repair(pace);
  // Status already names the nodes that are missing, and counts the replicas that wait for them.
  if (repaired.is(Code::kBusy) || repaired.is(Code::kUnavailable) || !pace(0, false)) return;
  const auto now = site_.clock.since_boot();
  if (!repaired) {
    repair_failed_at_ = now;
    health.note(blockdev::Task::kRepair, {fail_in("a repair failed", repaired.error()).value()});
  } else if (now - repair_failed_at_ > std::chrono::seconds(90)) {
    health.note(blockdev::Task::kRepair, {});
  }
}

void ClusterDeployment::leave() {
  std::call_once(left_, [&] {
    cluster_->leave(membership_.store().has_quorum());
    membership_.stop();
  });
}

Result<NodeId> ClusterDeployment::set_standing(const std::string& name,
                                               metastore::frsm::MemberState standing, bool force) {
  if (standing != metastore::frsm::MemberState::kIn && !force) {
    const NodeId node = VDISK_TRY(metastore::find_member(membership_.store().layout(), name));
    VDISK_TRY(check_departure(membership_.store().view(), VDISK_TRY(cluster_->assess()), node));
  }
  return membership_.set_standing(name, standing, force);
}

// A layout that is not the latest may name replicas that have since been replaced, and lack keys.
Status ClusterDeployment::restore_layout(bool force) {
  VDISK_TRY(membership_.restore_layout(force, [this] { return reconversion_.note(); }));
  // Without a quorum, a later tick of this node does this.
  if (membership_.store().has_quorum()) best_effort(reconversion_.carry_out(is_locked_out()));
  return {};
}

bool ClusterDeployment::is_locked_out() {
  return membership_.store().layout().version >= vdiskmap::kNewestVersion;
}

Status ClusterDeployment::lock_out(const blockdev::Pace& pace) {
  if (!is_locked_out()) {
    const auto edit = [this](const auto& change) { return membership_.edit_layout(change); };
    VDISK_TRY(lock_out_older_releases(membership_.peers(), edit, site_.clock, pace));
  }
  return site_.raise_label();
}

Status ClusterDeployment::prepare_upgrade(const blockdev::Pace& pace) {
  VDISK_TRY(lock_out(pace));
  return reconversion_.carry_out(true);
}

// A label or a layout that has been put back from a copy may be older than the metadata's format.
// This looks for that at the start, and after each change of the layout.
Status ClusterDeployment::reconcile_format(const blockdev::Pace& pace) {
  const metastore::frsm::Term epoch = membership_.store().layout().epoch;
  if (epoch == reconciled_epoch_) return {};
  if (!is_locked_out() && !membership_.store().has_quorum()) return {};
  if (is_locked_out() || VDISK_TRY(maps_.format.writes_version2())) {
    VDISK_TRY(site_.raise_label());
    VDISK_TRY(lock_out(pace));
  }
  reconciled_epoch_ = epoch;
  return {};
}

StoreStatus ClusterDeployment::check_members() {
  StoreStatus status;

  status.cluster = membership_.store().view();
  for (const metastore::ClusterProblem& problem : status.cluster->problems)
    status.add_problem(cause_of(problem), problem.line);
  for (const std::string& line : membership_.address_problems())
    status.add_problem(Cause::kNode, line);
  if (status.cluster->unavailable > 0) status.health = Health::kFailed;
  return status;
}

StoreStatus ClusterDeployment::check_replicas(blockdev::PassHealth& passes) {
  StoreStatus status;
  if (!has_metadata_quorum()) return status;
  auto data = cluster_->assess_cheaply();
  if (!data) {
    status.add_problem(Cause::kMetadata, data.error().message);
    return status;
  }
  for (const NodeId node : data->silent) {
    status.add_problem(
        Cause::kNode, fmt::format("node {} does not answer: {}",
                                  quote(seams().owners.name_of(node)), data->silence_causes[node]));
  }
  for (const std::string& line : data->drive_problems) status.add_problem(Cause::kDrive, line);
  if (data->damaged_copies > 0) {
    status.add_problem(
        Cause::kDamage,
        fmt::format(
            "{} copies of extent groups may be damaged, and cannot be mended until a node or "
            "drive that has another is back",
            data->damaged_copies));
  }
  if (data->unreadable > 0) {
    status.add_problem(Cause::kCopies, fmt::format("{} extent groups have no copy that can be read",
                                                   data->unreadable));
  }
  if (data->degraded > data->unreadable) {
    status.add_problem(Cause::kCopies, fmt::format("{} extent groups have too few copies",
                                                   data->degraded - data->unreadable));
  }
  if (data->degraded > 0 || data->repair_bytes > 0) {
    for (std::string& line : passes.problems(blockdev::Task::kRepair))
      status.add_problem(Cause::kCopies, std::move(line));
  }
  status.data = std::move(*data);
  return status;
}

}  // namespace vdisk::node
