// A model of what each block of one disk may hold, when writes can fail and power can be cut. A
// block's content is generated from one number, its stamp, so the model keeps only the set of
// stamps that each block may have. For a model of a whole store, see model.h.
#pragma once

#include <set>
#include <vector>

#include "blockdev/io/device.h"

namespace vdisk::test {

// Returns the block for a stamp. Stamp 0 gives zeroes, and an odd stamp a block that compresses.
std::string stamped_block(uint64_t stamp);

class BlockModel {
 public:
  explicit BlockModel(size_t blocks) : blocks_(blocks) {}

  size_t size() const { return blocks_.size(); }
  // These write to or flush the device, and record the outcome. After a failed write, each of its
  // blocks may be old or new.
  Status write(blockdev::Device& device, size_t first, const std::vector<uint64_t>& stamps);
  Status flush(blockdev::Device& device);
  // Reads the blocks, and fails with kCorrupt if one has content that the model does not allow.
  Status check(blockdev::Device& device, size_t first, size_t count) const;
  Status check(blockdev::Device& device) const { return check(device, 0, size()); }
  // Checks the whole device, and from then on allows only the content that it has now.
  Status check_and_adopt(blockdev::Device& device);
  // Records a power cut: each block may now have any content that it had since the last flush.
  void cut_power();
  // Records that all writes so far are durable, as flush() does, without calling the device.
  void note_durable();

 private:
  struct Block {
    // The stamps that a read may return.
    std::set<uint64_t> now{0};
    // The stamps that a read may return after a power cut.
    std::set<uint64_t> since_flush{0};
  };

  std::vector<Block> blocks_;
};

}  // namespace vdisk::test
