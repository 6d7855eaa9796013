#include "metastore/cluster/merged_scan.h"

namespace vdisk::metastore {

MergedScan::MergedScan(const frsm::Span& span, size_t limit, size_t ranges)
    : limit_(limit), end_(span.end), from_(limit == 0 ? 0 : ranges, span.from) {}

std::vector<std::pair<frsm::RangeNo, frsm::List>> MergedScan::wanted() const {
  std::vector<std::pair<frsm::RangeNo, frsm::List>> lists;
  for (size_t range = 0; range < from_.size(); ++range) {
    const std::optional<std::string>& from = from_[range];
    if (!from || (!end_.empty() && *from >= end_)) continue;
    // Each range is asked for a little more than its share, so that one round is usually enough.
    lists.emplace_back(range, frsm::List{{*from, end_}, limit_ / from_.size() * 5 / 4 + 8});
  }
  return lists;
}

void MergedScan::add(frsm::RangeNo range, const frsm::Page& page) {
  from_[range] = page.span.end.empty() ? std::nullopt : std::optional(page.span.end);
  for (const auto& [key, state] : page.items) found_.emplace(key, state);
  if (found_.size() < limit_) return;
  while (found_.size() > limit_) found_.erase(std::prev(found_.end()));
  end_ = found_.rbegin()->first;
}

std::vector<Entry> MergedScan::take() {
  std::vector<Entry> entries;
  for (const auto& [key, state] : found_) entries.push_back({key, state->value, state->version});
  return entries;
}

}  // namespace vdisk::metastore
