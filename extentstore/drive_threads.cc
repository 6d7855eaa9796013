#include "extentstore/drive_threads.h"

#include <algorithm>
#include <csignal>
#include <system_error>
#include <utility>

namespace vdisk::extentstore {

std::shared_ptr<DriveThreads::Task> DriveThreads::start(std::function<void()> work,
                                                        Duration limit) {
  constexpr size_t kMostThreads = 32;
  auto task = std::make_shared<Task>();
  task->limit = limit;
  std::unique_lock lock(mutex_);
  const bool has_worker = busy_ + queue_.size() < workers_.size();
  // A task waits its turn if no thread can be added, unless there is none to wait for.
  if (!is_stopped_ &&
      (has_worker || workers_.size() == kMostThreads || add_worker_locked() || !workers_.empty())) {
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

// The thread takes no signals: one that is blocked in a drive could not handle them.
bool DriveThreads::add_worker_locked() {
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
  std::unique_lock lock(mutex_);
  while (true) {
    queued_.wait(lock, [&] { return is_stopped_ || !queue_.empty(); });
    if (queue_.empty()) return;
    const std::shared_ptr<Task> task = worker.task = std::move(queue_.front());
    queue_.pop_front();
    task->deadline = std::chrono::steady_clock::now() + task->limit;
    ++busy_;
    lock.unlock();
    // Destroying the work is part of it, since that may close a file.
    std::exchange(task->work, nullptr)();
    lock.lock();
    --busy_;
    worker.task.reset();
    task->is_done = true;
    task->done.notify_all();
  }
}

bool DriveThreads::wait(Task& task, Duration time) {
  std::unique_lock lock(mutex_);
  return task.done.wait_for(lock, time, [&] { return task.is_done; });
}

bool DriveThreads::has_overdue_task() {
  const auto now = std::chrono::steady_clock::now();
  const std::lock_guard lock(mutex_);
  return std::ranges::any_of(
      workers_, [&](const Worker& worker) { return worker.task && worker.task->deadline < now; });
}

void DriveThreads::stop() {
  // Once one task is overdue, the others will not end either.
  const bool is_hung = has_overdue_task();
  std::unique_lock lock(mutex_);
  is_stopped_ = true;
  queued_.notify_all();
  for (Worker& worker : workers_) {
    while (const std::shared_ptr<Task> task = worker.task) {
      if (is_hung || !task->done.wait_until(lock, task->deadline, [&] { return task->is_done; }))
        break;
    }
    const bool will_end = !worker.task && queue_.empty();
    lock.unlock();
    will_end ? worker.thread.join() : worker.thread.detach();
    lock.lock();
  }
}

}  // namespace vdisk::extentstore
