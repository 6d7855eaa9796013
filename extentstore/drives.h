#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "base/log.h"
#include "extentstore/drive.h"

namespace vdisk::extentstore {

// The drives of one node. Thread-safe; a drive, once added, lives as long as this does.
class Drives {
 public:
  void add(std::unique_ptr<Drive> drive);

  std::vector<const Drive*> all();
  Result<const Drive*> find(DriveId id);
  // The error of a drive that is hung, if there is one.
  Status check_none_hung();

  // Where the next extent group goes: in turn among the working drives with `room` bytes free,
  // else on the one with the most. If none works, one that has been failing gets another try.
  Result<const Drive*> choose(uint64_t room);

  // Starts the probes that are due, and logs each change of a drive's condition. It does not wait
  // for a drive. Call it several times a second, from one thread.
  void probe(const Log& log);

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<Drive>> drives_;
  std::atomic<size_t> turn_ = 0;
  std::map<DriveId, DriveCondition> logged_;
};

}  // namespace vdisk::extentstore
