// Puts the pages of all ranges together into the first entries of a span, in key order.
#pragma once

#include <map>
#include <optional>
#include <vector>

#include "metastore/frsm/messages.h"

namespace vdisk::metastore {

class MergedScan {
 public:
  MergedScan(const frsm::Span& span, size_t limit, size_t ranges);

  // The pages that could still change the result. None once it is complete.
  std::vector<std::pair<frsm::RangeNo, frsm::List>> wanted() const;
  void add(frsm::RangeNo range, const frsm::Page& page);
  std::vector<Entry> take();

 private:
  const size_t limit_;
  std::string end_;                               // No key from here on is needed.
  std::vector<std::optional<std::string>> from_;  // For each range, what is next, if anything.
  std::map<std::string, frsm::StatePtr> found_;
};

}  // namespace vdisk::metastore
