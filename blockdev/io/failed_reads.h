// Where reads have met damage, so that status can look there again.
#pragma once

#include <algorithm>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "base/result.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Thread-safe. It keeps a sample, with room for many disks: a scrub finds all.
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
    const std::lock_guard lock(mutex_);
    if (reads_.size() < kMost &&
        std::ranges::count(reads_, read.disk, &Read::disk) < kMostOfOneDisk)
      reads_.insert(std::move(read));
  }
  void forget(const Read& read) {
    const std::lock_guard lock(mutex_);
    reads_.erase(read);
  }
  // By disk and snapshot.
  std::vector<Read> list() {
    const std::lock_guard lock(mutex_);
    return {reads_.begin(), reads_.end()};
  }

 private:
  std::mutex mutex_;
  std::set<Read> reads_;
};

}  // namespace vdisk::blockdev
