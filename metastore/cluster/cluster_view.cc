#include "metastore/cluster/cluster_view.h"

#include "base/text.h"

namespace vdisk::metastore {

std::string ClusterView::missing() const {
  std::vector<std::string> names;
  for (const MemberView& view : members) {
    if (!view.is_up) names.push_back(quote(view.member.name));
  }
  if (names.size() <= 1)
    return names.empty() ? "" : fmt::format("node {} does not answer", names[0]);
  std::string list = names.front();
  for (size_t i = 1; i + 1 < names.size(); ++i) list += ", " + names[i];
  return fmt::format("nodes {} and {} do not answer", list, names.back());
}

}  // namespace vdisk::metastore
