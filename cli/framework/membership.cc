#include "cli/framework/membership.h"

#include <algorithm>

#include "base/clock.h"
#include "base/text.h"
#include "cli/reports/progress.h"

namespace vdisk::cli {
namespace {

using metastore::ClusterView;
using metastore::MemberView;
using metastore::frsm::MemberState;

// Waits until `node` holds nothing, or with `must_leave` until it has left the layout.
Status wait_for_departure(node::Connection& store, NodeId node, bool must_leave) {
  Progress progress("Left to copy");
  for (;; Clock::system().sleep(std::chrono::milliseconds(250))) {
    const node::StoreStatus status = VDISK_TRY(cluster_status(store));
    if (status.data) progress.update(status.data->repair_bytes, std::nullopt);
    const ClusterView& view = *status.cluster;
    const auto found =
        std::ranges::find(view.members, node, [](const MemberView& one) { return one.member.id; });
    const bool has_data = !status.data || (status.data->nodes.contains(node) &&
                                           status.data->nodes.at(node).groups > 0);
    if (found == view.members.end()) {
      // The node has left the layout, but its extent groups may still be being rebuilt. Stop
      // waiting if nothing is left to copy (a group with no other copy will never be rebuilt), or
      // if this store is itself no longer a member, and so cannot see the progress.
      if (!has_data || (status.data && status.data->repair_bytes == 0) ||
          std::ranges::none_of(view.members, &MemberView::is_self))
        return {};
      continue;
    }
    if (!must_leave && found->holds == 0 && !has_data) return {};
    if (found->member.state == MemberState::kIn) {
      return fail(Code::kConflict, "node {} was put back in meanwhile", quote(found->member.name));
    }
  }
}

}  // namespace

Result<node::StoreStatus> cluster_status(node::Connection& store) {
  auto status = VDISK_TRY(store.control().status());
  if (status.cluster) return status;
  return fail(Code::kRefused, "store {} is not in a cluster; see 'vdisk cluster --help'",
              quote(store.folder().path()));
}

void StandingChange::declare(Syntax& syntax) {
  syntax.operand("NODE", node_, "Its name or id");
  syntax.flag("--force", force_, "Even if that leaves too few copies, or none");
  syntax.flag("--no-wait", no_wait_, "Return once it has begun");
}

Status StandingChange::apply(const Config& config, MemberState standing) const {
  const auto store = VDISK_TRY(connect(config, node::Role::kLong));
  const NodeId node = VDISK_TRY(store->control().set_standing(node_, standing, force_));
  if (standing == MemberState::kIn || no_wait_) return {};
  return wait_for_departure(*store, node, standing == MemberState::kLeaving);
}

}  // namespace vdisk::cli
