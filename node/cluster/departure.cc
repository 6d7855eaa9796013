#include "node/cluster/departure.h"

#include "base/text.h"

namespace vdisk::node {

Status check_departure(const metastore::ClusterView& cluster, const blockdev::DataHealth& data,
                       NodeId node) {
  const auto share_of = [&](NodeId id) {
    return data.nodes.contains(id) ? data.nodes.at(id) : blockdev::DataHealth::Share();
  };
  const auto leaving =
      std::ranges::find(cluster.members, node, [](const auto& view) { return view.member.id; });
  if (leaving == cluster.members.end()) return {};
  const std::string name = quote(leaving->member.name);
  if (!leaving->is_up && share_of(node).only_here > 0) {
    return fail(Code::kRefused,
                "node {} is down, and no node that is up has {} of its extent groups; start it, or "
                "add --force to lose them",
                name, share_of(node).only_here);
  }
  if (!leaving->is_up && data.damaged_copies > 0 && share_of(node).groups > 0) {
    return fail(Code::kRefused,
                "node {} is down, and may have the only intact copy of blocks that are damaged "
                "elsewhere; start it, or add --force to lose them",
                name);
  }
  uint64_t room = 0;
  size_t up = 0;
  for (const metastore::MemberView& other : cluster.members) {
    if (other.member.id == node || other.member.state != metastore::frsm::MemberState::kIn)
      continue;
    if (other.is_up) room += share_of(other.member.id).free;
    up += other.is_up ? 1 : 0;
  }
  if (up < metastore::frsm::kReplicas &&
      leaving->member.state == metastore::frsm::MemberState::kIn) {
    return fail(Code::kRefused,
                "without node {}, the nodes that are up could keep only {} of everything; add or "
                "start a node first, or add --force",
                name, up <= 1 ? "one copy" : "two copies");
  }
  if (room < share_of(node).bytes) {
    return fail(Code::kRefused,
                "node {} holds {}, and the others have room for {}; add a drive or node first",
                name, format_size(share_of(node).bytes), format_size(room));
  }
  return {};
}

}  // namespace vdisk::node
