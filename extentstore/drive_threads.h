// Threads that make the system calls on one drive for callers who must not block in them.
#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <thread>

#include "base/clock.h"
#include "base/mutex.h"

namespace vdisk::extentstore {

// Thread-safe. Threads are started when they are needed. Each holds a shared_ptr to this object,
// since a thread that hangs can outlive the Drive.
class DriveThreads : public std::enable_shared_from_this<DriveThreads> {
 public:
  using Duration = std::chrono::milliseconds;

  // Once a task is queued, mutex_ guards its `deadline` and `is_done`.
  struct Task {
    std::function<void()> work;
    Duration limit;
    Clock::Time deadline;  // Set when the work begins.
    bool is_done = false;
    CondVar done;
  };

  explicit DriveThreads(const Clock& clock) : clock_(clock) {}

  // `work` must own all that it uses, since it may outlive its caller. It is overdue once it has
  // run for `limit`. If no thread can be started, it runs before this returns.
  std::shared_ptr<Task> start(std::function<void()> work, Duration limit);
  // Returns whether the task has ended within `time`.
  bool wait(Task& task, Duration time);
  bool has_overdue_task();
  // Waits for the tasks that are not overdue, and leaves the others to end when they can.
  void stop();

 private:
  struct Worker {
    std::thread thread;
    // The task that the thread is running, if any. mutex_ guards it.
    std::shared_ptr<Task> task;
  };

  bool add_worker() VDISK_REQUIRES(mutex_);
  void serve(Worker& worker);

  const Clock& clock_;
  Mutex mutex_;
  CondVar queued_;
  std::deque<std::shared_ptr<Task>> queue_ VDISK_GUARDED_BY(mutex_);
  std::list<Worker> workers_ VDISK_GUARDED_BY(mutex_);
  size_t busy_ VDISK_GUARDED_BY(mutex_) = 0;
  bool is_stopped_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::extentstore
