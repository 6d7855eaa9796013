// Buffers for direct I/O. Each is one huge page where the kernel gives them, which it pins at once
// and hands to the drive in one piece.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "base/bytes.h"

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

  // Null if too many are in use.
  Buffer take();
  // Copies the parts, which must fit, to the start of a buffer.
  static void fill(const Buffer& buffer, std::span<const iovec> parts);

 private:
  std::mutex mutex_;
  std::vector<char*> idle_;
  size_t made_ = 0;
};

}  // namespace vdisk::inline base
