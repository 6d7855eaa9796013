#include "blockdev/catalog/worker_pool.h"

#include <algorithm>
#include <system_error>

namespace vdisk::blockdev {

WorkerPool::~WorkerPool() {
  MutexLock lock(mutex_);
  is_stopped_ = true;
  std::vector<std::thread> threads = std::move(threads_);
  lock.unlock();
  queued_.notify_all();
  for (std::thread& thread : threads) thread.join();
}

void WorkerPool::add(std::function<void()> job) {
  MutexLock lock(mutex_);
  bool has_thread = !threads_.empty();
  if (threads_.size() < std::min(most_threads_, unfinished_ + 1)) {
    try {
      threads_.emplace_back([this] { work(); });
      has_thread = true;
    } catch (const std::system_error&) {
      has_thread = !threads_.empty();
    }
  }
  if (!has_thread) {
    lock.unlock();
    job();
    return;
  }
  ++unfinished_;
  queue_.push_back(std::move(job));
  queued_.notify_one();
}

void WorkerPool::wait_until_idle() {
  MutexLock lock(mutex_);
  while (unfinished_ > 0) ended_.wait(lock);
}

void WorkerPool::work() {
  MutexLock lock(mutex_);
  while (true) {
    while (!is_stopped_ && queue_.empty()) queued_.wait(lock);
    if (is_stopped_) return;
    const std::function<void()> job = std::move(queue_.front());
    queue_.pop_front();
    lock.unlock();
    job();
    lock.lock();
    if (--unfinished_ == 0) ended_.notify_all();
  }
}

}  // namespace vdisk::blockdev
