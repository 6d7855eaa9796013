// The set of one node's drives, and the choice among them for a new extent group.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <vector>

#include "base/log.h"
#include "base/mutex.h"
#include "extentstore/drive.h"

namespace vdisk::extentstore {

// Thread-safe. A drive, once added, lives as long as this object does.
class Drives {
 public:
  void add(std::unique_ptr<Drive> drive);

  std::vector<const Drive*> all();
  Result<const Drive*> find(DriveId id);
  // Fails with kUnavailable if any drive is hung.
  Status check_none_hung();

  // Chooses the drive for the next extent group. It goes round the working drives that have
  // `wanted_free` bytes free, or else takes the working drive with the most. If no drive works, a
  // failing one gets another try.
  Result<const Drive*> choose(uint64_t wanted_free);

  // Starts the probes that are due, and logs each change of a drive's condition. It does not wait
  // for a drive. Call it several times a second, from one thread.
  void probe(const Log& log);

 private:
  Mutex mutex_;
  std::vector<std::unique_ptr<Drive>> drives_ VDISK_GUARDED_BY(mutex_);
  std::atomic<size_t> next_drive_ = 0;
  // Each drive's condition at the last call of probe(). Only that call's thread uses it.
  std::map<DriveId, DriveCondition> logged_;
};

}  // namespace vdisk::extentstore
