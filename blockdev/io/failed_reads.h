// Remembers where clients' reads have met damage, so that status can read there again.
#pragma once

#include <algorithm>
#include <set>
#include <string>
#include <vector>

#include "base/mutex.h"
#include "base/result.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Thread-safe. It keeps only a few reads of each disk, so that many disks fit. Only a scrub finds
// all damage.
class FailedReads {
 public:
  struct Read {
    vdiskmap::DiskId disk;
    std::string snapshot;
    uint64_t offset = 0;
    uint64_t length = 0;

    auto operator<=>(const Read&) const = default;
  };

  static bool is_damage(const Status& read) {
    return read.is(Code::kCorrupt) || read.is(Code::kIo);
  }

  void note(Read read) {
    constexpr size_t kMost = 128;
    constexpr int kMostOfOneDisk = 8;
    const MutexLock lock(mutex_);
    if (reads_.size() < kMost &&
        std::ranges::count(reads_, read.disk, &Read::disk) < kMostOfOneDisk)
      reads_.insert(std::move(read));
  }
  void forget(const Read& read) {
    const MutexLock lock(mutex_);
    reads_.erase(read);
  }
  // The list is sorted by disk and snapshot.
  std::vector<Read> list() {
    const MutexLock lock(mutex_);
    return {reads_.begin(), reads_.end()};
  }

 private:
  Mutex mutex_;
  std::set<Read> reads_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
