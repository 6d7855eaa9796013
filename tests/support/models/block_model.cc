#include "tests/support/models/block_model.h"

#include "base/bytes.h"
#include "base/ids.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

std::string stamped_block(uint64_t stamp) {
  std::string block =
      stamp == 0 ? "" : Random(stamp).bytes(stamp % 2 == 0 ? kBlockSize : kBlockSize / 4);
  block.resize(kBlockSize);
  store(block.data(), stamp);
  return block;
}

Status BlockModel::write(blockdev::Device& device, size_t first,
                         const std::vector<uint64_t>& stamps) {
  std::string bytes;
  for (const uint64_t stamp : stamps) bytes += stamped_block(stamp);
  Status written = device.write(first * kBlockSize, bytes);
  for (size_t i = 0; i < stamps.size(); ++i) {
    Block& block = blocks_.at(first + i);
    if (written) block.now.clear();
    block.now.insert(stamps[i]);
    block.since_flush.insert(stamps[i]);
  }
  return written;
}

Status BlockModel::flush(blockdev::Device& device) {
  VDISK_TRY(device.flush());
  note_durable();
  return {};
}

Status BlockModel::check(blockdev::Device& device, size_t first, size_t count) const {
  std::string bytes(count * kBlockSize, '?');
  VDISK_TRY(device.read(first * kBlockSize, bytes));
  for (size_t i = 0; i < count; ++i) {
    const std::string block = bytes.substr(i * kBlockSize, kBlockSize);
    const auto stamp = load<uint64_t>(block.data());
    const std::set<uint64_t>& allowed = blocks_.at(first + i).now;
    if (allowed.contains(stamp) && block == stamped_block(stamp)) continue;
    return fail(Code::kCorrupt, "block {} has {}, and should have {}", first + i, stamp,
                *allowed.rbegin());
  }
  return {};
}

Status BlockModel::check_and_adopt(blockdev::Device& device) {
  VDISK_TRY(check(device));
  for (size_t i = 0; i < size(); ++i) {
    std::string start(sizeof(uint64_t), '?');
    VDISK_TRY(device.read(i * kBlockSize, start));
    blocks_[i].since_flush = blocks_[i].now = {load<uint64_t>(start.data())};
  }
  return {};
}

void BlockModel::cut_power() {
  for (Block& block : blocks_) block.now = block.since_flush;
}

void BlockModel::note_durable() {
  for (Block& block : blocks_) block.since_flush = block.now;
}

}  // namespace vdisk::test
