// A queue whose items are processed in batches by a background thread.
#pragma once

#include <functional>
#include <thread>
#include <utility>
#include <vector>

#include "base/mutex.h"

namespace vdisk::inline base {

// Each call of `work` gets all the items that have gathered since the last call, in order. The
// queue has no limit, so the caller must bound it. stop() and the destructor drop the items that
// `work` has not yet been given.
template <typename Item>
class WorkQueue {
 public:
  explicit WorkQueue(std::function<void(std::vector<Item>&)> work)
      : work_(std::move(work)), thread_([this] { run(); }) {}
  WorkQueue(const WorkQueue&) = delete;
  ~WorkQueue() { stop(); }

  void push(Item item) {
    MutexLock lock(mutex_);
    if (stopped_) return;
    items_.push_back(std::move(item));
    if (!std::exchange(idle_, false)) return;
    lock.unlock();
    changed_.notify_one();
  }

  void stop() {
    {
      const MutexLock lock(mutex_);
      stopped_ = true;
    }
    changed_.notify_one();
    if (thread_.joinable()) thread_.join();
  }

 private:
  void run() {
    for (std::vector<Item> taken;; taken.clear()) {
      MutexLock lock(mutex_);
      while (!stopped_ && items_.empty()) {
        idle_ = true;
        changed_.wait(lock);
      }
      if (stopped_) return;
      taken.swap(items_);
      lock.unlock();
      work_(taken);
    }
  }

  const std::function<void(std::vector<Item>&)> work_;
  Mutex mutex_;
  CondVar changed_;
  std::vector<Item> items_ VDISK_GUARDED_BY(mutex_);
  bool idle_ VDISK_GUARDED_BY(mutex_) = false;
  bool stopped_ VDISK_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace vdisk::inline base
