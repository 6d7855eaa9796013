// Makes one copy of an extent group whole from others. Every record and slice proves by its
// checksums where it belongs, so an intact one from any copy is right.
#pragma once

#include <functional>
#include <span>

#include "extentstore/group_file.h"

namespace vdisk::extentstore {

struct MendReport {
  uint64_t fetched = 0;  // Bytes that came from the others.
  uint64_t flaws = 0;    // Records or slices that no copy has intact.
};

// Gives as many of the bytes as that copy has. kIo if its drive cannot read some of them, and
// kCorrupt if it has no file.
using CopyReader = std::function<Result<std::string>(uint64_t offset, uint64_t length)>;
Result<std::string> read_copy(const GroupFile& group, uint64_t offset, uint64_t length);

struct MendOrder {
  Encoding encoding = Encoding::kRecords;
  uint64_t from = 0;    // In records; a packed group is mended whole.
  uint64_t length = 0;  // In records, or for a packed group in bytes.
  std::span<const CopyReader> others;
  std::function<Status(uint64_t bytes)> pace;
};

// The copy is durable on return. What is damaged everywhere stays so, but only if all the others
// answered: otherwise it is an error, since one of them may have it.
Result<MendReport> mend_group(const GroupFile& group, const MendOrder& order);

}  // namespace vdisk::extentstore
