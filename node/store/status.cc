#include "node/store/status.h"

#include <algorithm>

namespace vdisk::node {

static_assert(kCauseNames.size() == static_cast<size_t>(Cause::kOther) + 1);

const char* name_of(Cause cause) { return kCauseNames.at(static_cast<size_t>(cause)); }

Cause cause_named(std::string_view name) {
  const auto* const found = std::find(kCauseNames.begin(), kCauseNames.end(), name);
  return found == kCauseNames.end() ? Cause::kOther
                                    : static_cast<Cause>(found - kCauseNames.begin());
}

void StoreStatus::add_problem(Cause cause, std::string line, Health severity) {
  problems.push_back(std::move(line));
  causes.push_back(cause);
  health = std::max(health, severity);
}

void StoreStatus::merge(const StoreStatus& part) {
  const auto known = std::ssize(problems);
  for (size_t i = 0; i < part.problems.size(); ++i) {
    if (std::count(problems.begin(), problems.begin() + known, part.problems[i]) == 0)
      add_problem(part.causes[i], part.problems[i]);
  }
  health = std::max(health, part.health);
  drives.insert(drives.end(), part.drives.begin(), part.drives.end());
  attachments += part.attachments;
  if (part.disks) disks = part.disks;
  if (part.cluster) cluster = part.cluster;
  if (part.data) data = part.data;
  if (part.format) format = part.format;
}

}  // namespace vdisk::node
