// A pool of aligned buffers for direct I/O. Each buffer is one huge page if the kernel provides
// those, so that the kernel pins it in one step and hands it to the drive in one piece.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <span>
#include <vector>

#include "base/bytes.h"
#include "base/mutex.h"

namespace vdisk::inline base {

// Thread-safe.
class PagePool {
 public:
  static constexpr size_t kSize = 2 * kMiB;

  struct Return {
    void operator()(char* buffer) const;
    PagePool* pool;
  };
  using Buffer = std::unique_ptr<char, Return>;

  PagePool() = default;
  PagePool(const PagePool&) = delete;
  ~PagePool();

  // Returns null if too many buffers are in use, or there is no memory.
  Buffer take();
  // Copies the parts, which must fit, to the start of a buffer.
  static void fill(const Buffer& buffer, std::span<const iovec> parts);

 private:
  Mutex mutex_;
  std::vector<char*> idle_ VDISK_GUARDED_BY(mutex_);
  size_t made_ VDISK_GUARDED_BY(mutex_) = 0;
};

}  // namespace vdisk::inline base
