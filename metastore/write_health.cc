#include "metastore/write_health.h"

#include <utility>

namespace vdisk::metastore {

Status WriteHealth::status() {
  const MutexLock lock(mutex_);
  return status_;
}

void WriteHealth::note_failure(const Error& cause) {
  const MutexLock lock(mutex_);
  if (!status_) return;
  status_ = fail(cause.code, "{}; {}", cause.message,
                 cause.code == Code::kExhausted ? "it resumes once that has passed"
                 : cause.code == Code::kNoSpace ? "free some space"
                                                : "mend the drive, then restart vdisk");
}

void WriteHealth::reset(Status status) {
  const MutexLock lock(mutex_);
  status_ = std::move(status);
}

void WriteHealth::note_write_began() {
  const MutexLock lock(mutex_);
  if (writes_under_way_++ == 0) last_progress_ = clock_.now();
}

void WriteHealth::note_write_ended() {
  const MutexLock lock(mutex_);
  --writes_under_way_;
  last_progress_ = clock_.now();
}

bool WriteHealth::is_hung() {
  const MutexLock lock(mutex_);
  return writes_under_way_ > 0 && clock_.now() > last_progress_ + kHungAfter;
}

}  // namespace vdisk::metastore
