// Appends to a file past the page cache, which takes only whole pages: each append writes the page
// that it starts in again, and ends with zeroes up to the next.
#pragma once

#include <span>
#include <string>

#include "base/file_system.h"

namespace vdisk::extentstore {

// Not thread-safe.
class DirectAppender {
 public:
  // Nothing from `offset` on may be needed, and nothing before it may have changed since the last
  // call, if that ended there.
  Status append(File& file, uint64_t offset, std::span<const iovec> parts);

 private:
  uint64_t end_ = 0;
  std::string last_page_;  // Up to end_.
};

}  // namespace vdisk::extentstore
