#include "blockdev/io/write_plan.h"

namespace vdisk::blockdev {

using extentstore::NewRecord;

Alignment align(uint64_t offset, uint64_t length) {
  const uint64_t end = offset + length;
  const uint64_t first = std::min(offset_of(block_from(offset)), end);
  const uint64_t last = std::max(offset_of(block_at(end)), first);
  return {{offset, first - offset}, {first, last - first}, {last, end - last}};
}

std::vector<NewRecord> records_for_data(BlockNo first, std::string_view blocks) {
  std::vector<NewRecord> records;
  records.reserve(blocks.size() / kBlockSize);
  for (uint64_t i = 0; i * kBlockSize < blocks.size(); ++i) {
    const std::string_view block = blocks.substr(i * kBlockSize, kBlockSize);
    if (!all_zero(block)) {
      records.push_back(NewRecord::data(first.value + i, block.data()));
    } else if (!records.empty() && records.back().label.kind == extentstore::RecordKind::kZeroes) {
      ++records.back().label.count;
    } else {
      records.push_back(NewRecord::zeroes(first.value + i, 1));
    }
  }
  return records;
}

std::vector<NewRecord> records_for_zeroes(BlockNo first, uint64_t count) {
  std::vector<NewRecord> records;
  for (uint64_t done = 0; done < count; done += records.back().label.count) {
    const auto step = static_cast<uint32_t>(std::min<uint64_t>(count - done, UINT32_MAX));
    records.push_back(NewRecord::zeroes(first.value + done, step));
  }
  return records;
}

}  // namespace vdisk::blockdev
