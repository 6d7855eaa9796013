// Appends to a file with direct I/O, which bypasses the page cache but takes only whole pages. So
// each append rewrites the partial page in which it starts, and pads its last page with zeroes.
#pragma once

#include <span>
#include <string>

#include "base/file_system.h"

namespace vdisk::extentstore {

// Not thread-safe.
class DirectAppender {
 public:
  // The file must hold nothing of value from `offset` on. If the previous call ended at `offset`,
  // the bytes before it must not have changed since, because they are rewritten from memory.
  Status append(File& file, uint64_t offset, std::span<const iovec> parts);

 private:
  // Where the previous append ended, or zero if it did not go through direct I/O or failed.
  uint64_t end_ = 0;
  std::string last_page_;  // The bytes of the last, partial page, up to end_.
};

}  // namespace vdisk::extentstore
