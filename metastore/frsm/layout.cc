#include "metastore/frsm/layout.h"

#include <utility>

namespace vdisk::metastore::frsm {

Nodes RangeLayout::replicas() const {
  Nodes all = voters;
  for (const NodeId node : next) {
    if (!is_among(node, all)) all.push_back(node);
  }
  return all;
}

const Member* Layout::find(NodeId node) const {
  const auto found = std::ranges::find(members, node, &Member::id);
  return found == members.end() ? nullptr : &*found;
}

Member* Layout::find(NodeId node) { return const_cast<Member*>(std::as_const(*this).find(node)); }

size_t Layout::ranges_on(NodeId node) const {
  return std::ranges::count_if(ranges, [&](const RangeLayout& range) { return range.has(node); });
}

Layout Layout::first(StoreId cluster, Member founder, size_t ranges) {
  const RangeLayout alone{{1}, founder.id, {founder.id}, {}};
  return {cluster, alone.term, {std::move(founder)}, std::vector(ranges, alone)};
}

}  // namespace vdisk::metastore::frsm
