// Runs jobs side by side, on a bounded number of threads.
#pragma once

#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "base/mutex.h"

namespace vdisk::blockdev {

// Thread-safe. Threads are started when they are needed. The queue has no limit, so the caller must
// bound it.
class WorkerPool {
 public:
  explicit WorkerPool(size_t most_threads) : most_threads_(most_threads) {}
  WorkerPool(const WorkerPool&) = delete;
  // Drops the jobs that have not begun, and waits for the others.
  ~WorkerPool();

  // Jobs begin in order. If the pool may have no thread, or can start none, the job runs before
  // this returns.
  void add(std::function<void()> job);
  // Returns once no job is queued or running.
  void wait_until_idle();

 private:
  void work();

  const size_t most_threads_;
  Mutex mutex_;
  CondVar queued_;
  CondVar ended_;
  std::deque<std::function<void()>> queue_ VDISK_GUARDED_BY(mutex_);
  std::vector<std::thread> threads_ VDISK_GUARDED_BY(mutex_);
  size_t unfinished_ VDISK_GUARDED_BY(mutex_) = 0;  // The jobs that are queued or running.
  bool is_stopped_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::blockdev
