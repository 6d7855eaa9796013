#pragma once

#include "blockdev/catalog/retrier.h"
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

// Reads images, on this node, whichever node owns their disks. It is thread-safe, and outlives the
// devices that it returns.
class ImageReader {
 public:
  ImageReader(const BlockReader& blocks, GarbageBudget& budget, const Retrier& retrier)
      : blocks_(blocks), budget_(budget), retrier_(retrier) {}

  // Returns a read-only device, which keeps the image pinned.
  std::unique_ptr<Device> open(const Image& image) const;

 private:
  class ImageDevice;

  const BlockReader blocks_;
  GarbageBudget& budget_;
  const Retrier retrier_;
};

}  // namespace vdisk::blockdev
