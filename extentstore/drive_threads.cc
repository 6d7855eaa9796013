#include "extentstore/drive_threads.h"

#include <algorithm>
#include <csignal>
#include <system_error>
#include <utility>

namespace vdisk::extentstore {

std::shared_ptr<DriveThreads::Task> DriveThreads::start(std::function<void()> work,
                                                        Duration limit) {
  // When many disks open a group at once, their syncs can then share one commit of the file system.
  constexpr size_t kMostThreads = 128;
  auto task = std::make_shared<Task>();
  task->limit = limit;
  MutexLock lock(mutex_);
  const bool has_idle_worker = busy_ + queue_.size() < workers_.size();
  // If no thread can be added, the task is queued for an existing one. If there is no thread at
  // all, or after stop(), it runs on the caller's thread.
  if (!is_stopped_ &&
      (has_idle_worker || workers_.size() == kMostThreads || add_worker() || !workers_.empty())) {
    task->work = std::move(work);
    queue_.push_back(task);
    lock.unlock();
    queued_.notify_one();
    return task;
  }
  lock.unlock();
  work();
  task->is_done = true;
  return task;
}

// The new thread blocks all signals, since it could not handle one while it hangs in a drive.
bool DriveThreads::add_worker() {
  sigset_t all;
  sigset_t before;
  ::sigfillset(&all);
  ::pthread_sigmask(SIG_BLOCK, &all, &before);
  Worker& worker = workers_.emplace_back();
  bool is_started = true;
  try {
    worker.thread = std::thread([self = shared_from_this(), &worker] { self->serve(worker); });
  } catch (const std::system_error&) {
    workers_.pop_back();
    is_started = false;
  }
  ::pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return is_started;
}

void DriveThreads::serve(Worker& worker) {
  MutexLock lock(mutex_);
  while (true) {
    queued_.wait(lock, [&]() VDISK_REQUIRES(mutex_) { return is_stopped_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::shared_ptr<Task> task = worker.task = std::move(queue_.front());
    queue_.pop_front();
    task->deadline = clock_.now() + task->limit;
    ++busy_;
    lock.unlock();
    // The function is also destroyed here, without the lock and within the time limit, since that
    // may close a file.
    std::exchange(task->work, nullptr)();
    lock.lock();
    --busy_;
    worker.task.reset();
    task->is_done = true;
    task->done.notify_all();
  }
}

bool DriveThreads::wait(Task& task, Duration time) {
  MutexLock lock(mutex_);
  return clock_.wait_for(task.done, lock, time, [&] { return task.is_done; });
}

bool DriveThreads::has_overdue_task() {
  const auto now = clock_.now();
  const MutexLock lock(mutex_);
  return std::ranges::any_of(
      workers_, [&](const Worker& worker) { return worker.task && worker.task->deadline < now; });
}

void DriveThreads::stop() {
  // Once one task is overdue, the others will not end either.
  const bool is_hung = has_overdue_task();
  MutexLock lock(mutex_);
  is_stopped_ = true;
  queued_.notify_all();
  for (Worker& worker : workers_) {
    while (const std::shared_ptr<Task> task = worker.task) {
      const auto is_done = [&] { return task->is_done; };
      if (is_hung || !clock_.wait_until(task->done, lock, task->deadline, is_done)) break;
    }
    const bool will_end = !worker.task && queue_.empty();
    lock.unlock();
    will_end ? worker.thread.join() : worker.thread.detach();
    lock.lock();
  }
}

}  // namespace vdisk::extentstore
