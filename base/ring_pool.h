// Many small reads from the page cache in one system call, through io_uring. Thread-safe.
#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "base/file_system.h"

namespace vdisk::inline base {

class RingPool {
 public:
  RingPool();
  ~RingPool();

  // As File::read_cached(). It does nothing if all rings are in use. Returns false if it is no use
  // asking again for this file, since the kernel or its file system cannot do it.
  bool read_cached(int fd, std::span<File::Read> reads);

 private:
  class Ring;

  std::mutex mutex_;
  std::vector<std::unique_ptr<Ring>> idle_;
  size_t made_ = 0;
};

}  // namespace vdisk::inline base
