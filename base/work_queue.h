#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <utility>
#include <vector>

namespace vdisk::inline base {

// Hands items to a thread of its own, in order, and all at once as many as have gathered. The
// caller bounds them. Destroying it drops those that are left.
template <typename Item>
class WorkQueue {
 public:
  explicit WorkQueue(std::function<void(std::vector<Item>&)> work)
      : work_(std::move(work)), thread_([this] { run(); }) {}
  WorkQueue(const WorkQueue&) = delete;
  ~WorkQueue() { stop(); }

  void push(Item item) {
    std::unique_lock lock(mutex_);
    if (stopped_) return;
    items_.push_back(std::move(item));
    if (!std::exchange(idle_, false)) return;
    lock.unlock();
    changed_.notify_one();
  }

  void stop() {
    {
      const std::lock_guard lock(mutex_);
      stopped_ = true;
    }
    changed_.notify_one();
    if (thread_.joinable()) thread_.join();
  }

 private:
  void run() {
    for (std::vector<Item> taken;; taken.clear()) {
      std::unique_lock lock(mutex_);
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
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Item> items_;
  bool idle_ = false;
  bool stopped_ = false;
  std::thread thread_;
};

}  // namespace vdisk::inline base
