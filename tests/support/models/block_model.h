// What each block of a disk may hold, when writes can fail and power can be cut. A block's content
// follows from one number, its stamp; zero is a block of zeroes.
#pragma once

#include <set>
#include <vector>

#include "blockdev/io/device.h"

namespace vdisk::test {

// An odd stamp gives one that compresses.
std::string stamped_block(uint64_t stamp);

class BlockModel {
 public:
  explicit BlockModel(size_t blocks) : blocks_(blocks) {}

  size_t size() const { return blocks_.size(); }
  // These do it to the device too, and note whether that worked.
  Status write(blockdev::Device& device, size_t first, const std::vector<uint64_t>& stamps);
  Status flush(blockdev::Device& device);
  // kCorrupt if the device has what it may not.
  Status check(blockdev::Device& device, size_t first, size_t count) const;
  Status check(blockdev::Device& device) const { return check(device, 0, size()); }
  // The same, and from then on only what it has is allowed.
  Status fix(blockdev::Device& device);
  // All that was not flushed may be gone.
  void cut_power();
  void note_durable();

 private:
  struct Block {
    std::set<uint64_t> now{0};
    std::set<uint64_t> since_flush{0};
  };

  std::vector<Block> blocks_;
};

}  // namespace vdisk::test
