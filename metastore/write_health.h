// Whether a RocksDb takes writes, and whether the writes that it has taken make progress.
#pragma once

#include <chrono>

#include "base/clock.h"
#include "base/result.h"

namespace vdisk::metastore {

// Whether a failure with this code ends by itself, or once somebody frees space.
inline bool is_shortage(Code code) { return code == Code::kNoSpace || code == Code::kExhausted; }

// Thread-safe. No call waits for the drive, so it answers even while a write hangs.
class WriteHealth {
 public:
  static constexpr std::chrono::seconds kHungAfter{5};

  explicit WriteHealth(const Clock& clock) : clock_(clock) {}

  // Why writes are refused, if they are.
  Status status();
  // Refuses writes from now on, with `cause` and advice for the operator. The first failure sticks.
  void note_failure(const Error& cause);
  // Replaces the status, even a failure. This is for when the database is opened.
  void reset(Status status = {});

  void note_write_began();
  void note_write_ended();
  // Whether writes have been under way for over kHungAfter, without any of them ending.
  bool is_hung();

 private:
  const Clock& clock_;
  Mutex mutex_;
  Status status_ VDISK_GUARDED_BY(mutex_);
  int writes_under_way_ VDISK_GUARDED_BY(mutex_) = 0;
  // When a write last ended, or began while no other was under way.
  Clock::Time last_progress_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::metastore
