#include "extentstore/packed_writer.h"

#include <vector>

#include "extentstore/slice.h"

namespace vdisk::extentstore {

Result<uint64_t> PackedWriter::append(std::span<std::string> slices) {
  const uint64_t start = end_;
  std::vector<iovec> parts;
  for (std::string& slice : slices) {
    sign_slice(file_.identity, std::exchange(end_, end_ + slice.size()), slice);
    parts.push_back({slice.data(), slice.size()});
  }
  VDISK_TRY(file_.file->write_parts(start, parts));
  return start;
}

Result<uint64_t> PackedWriter::finish() {
  VDISK_TRY(file_.file->sync());
  return end_;
}

}  // namespace vdisk::extentstore
