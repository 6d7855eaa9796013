#include "metastore/cluster/membership.h"

#include "base/ids.h"
#include "base/text.h"

namespace vdisk::metastore {

using frsm::Member;
using frsm::MemberState;

Status put_member(frsm::Layout& layout, const Member& member) {
  for (const Member& other : layout.members) {
    if (other.id == member.id || other.is_leaving()) continue;
    if (other.name != member.name && other.address != member.address) continue;
    return fail(Code::kExists,
                "node {} at {} is in the cluster already; choose another --name and --address, or "
                "if that node is lost for good and this one takes its place, add --replace",
                quote(other.name), other.address);
  }
  if (Member* const known = layout.find(member.id)) {
    *known = {member.id,      member.name,        member.zone,
              member.address, known->incarnation, known->state};
  } else if (layout.members.size() < frsm::kMaxMembers) {
    layout.members.push_back(member);
  } else {
    return fail(Code::kRefused, "the cluster has {} nodes, which is the most", frsm::kMaxMembers);
  }
  return {};
}

Result<NodeId> find_member(const frsm::Layout& layout, const std::string& name) {
  NodeId found;
  for (const Member& member : layout.members) {
    if (format_id(member.id.value) == name) return member.id;
  }
  for (const Member& member : layout.members) {
    if (member.name != name) continue;
    if (found) {
      return fail(Code::kRefused,
                  "nodes {} and {} are both named {}, since one replaces the other; give the id "
                  "from 'vdisk node list --json'",
                  format_id(found.value), format_id(member.id.value), quote(name));
    }
    found = member.id;
  }
  if (found) return found;
  return fail(Code::kNotFound, "there is no node {}; see 'vdisk node list'", quote(name));
}

Status set_member_state(frsm::Layout& layout, NodeId node, MemberState state, bool force) {
  Member* const member = layout.find(node);
  if (member == nullptr) return {};
  if (member->is_leaving() && state < MemberState::kLeaving) {
    return fail(Code::kRefused, "node {} is being removed; join it again with an empty store",
                quote(member->name));
  }
  if (member->state == MemberState::kIn && state != MemberState::kIn) {
    const size_t left = std::ranges::count(layout.members, MemberState::kIn, &Member::state) - 1;
    if (left == 0) {
      return fail(Code::kRefused, "node {} is the last that holds data; add another first",
                  quote(member->name));
    }
    if (left < frsm::kReplicas && !force) {
      return fail(Code::kRefused,
                  "without node {} there would be only {} of everything; add a node first, replace "
                  "a lost one with 'vdisk cluster join --replace', or add --force",
                  quote(member->name), left == 1 ? "one copy" : "two copies");
    }
  }
  member->state = state;
  return {};
}

}  // namespace vdisk::metastore
