#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "extentstore/drive.h"

namespace vdisk::extentstore {

// The drives of one node. Thread-safe; a drive, once added, lives as long as this does.
class Drives {
 public:
  void add(std::unique_ptr<Drive> drive);

  std::vector<const Drive*> all();
  Result<const Drive*> find(DriveId id);

  // Where the next extent group goes: in turn among the drives with `room` bytes free, else on
  // the one with the most.
  Result<const Drive*> choose(uint64_t room);

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<Drive>> drives_;
  std::atomic<size_t> turn_ = 0;
};

}  // namespace vdisk::extentstore
