// Implements Store::scan over hashed ranges. Any range may hold keys of a span, so this merges
// pages from all of them into the span's first `limit` entries, in key order.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore {

class MergedScan {
 public:
  MergedScan(const frsm::Span& span, size_t limit, size_t ranges);

  // The pages that could still change the result. The scan is complete when there are none.
  std::vector<std::pair<frsm::RangeNo, frsm::List>> wanted() const;
  void add(frsm::RangeNo range, const frsm::Page& page);
  std::vector<Entry> take();

 private:
  const size_t limit_;
  std::string end_;  // No key from here on is needed.
  // For each range, where its next page starts, or nothing if the range has been read to its end.
  std::vector<std::optional<std::string>> from_;
  std::map<std::string, frsm::StatePtr> found_;
};

}  // namespace vdisk::metastore
