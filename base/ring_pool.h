// A pool of io_uring instances, which do many small reads from the page cache in one system call.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "base/file_system.h"
#include "base/mutex.h"

namespace vdisk::inline base {

// Thread-safe.
class RingPool {
 public:
  RingPool();
  ~RingPool();

  // Implements File::read_cached(). It does nothing if all rings are in use. Returns false if the
  // kernel or the file's file system lacks support, so that the caller need not try again.
  bool read_cached(int fd, std::span<File::Read> reads);

 private:
  class Ring;

  Mutex mutex_;
  std::vector<std::unique_ptr<Ring>> idle_ VDISK_GUARDED_BY(mutex_);
  size_t made_ VDISK_GUARDED_BY(mutex_) = 0;
};

}  // namespace vdisk::inline base
