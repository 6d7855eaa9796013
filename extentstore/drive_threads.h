// Threads that make the system calls on one drive for callers who must not block in them.
#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <thread>

namespace vdisk::extentstore {

// Thread-safe. Its threads start when they are needed, and share its ownership.
class DriveThreads : public std::enable_shared_from_this<DriveThreads> {
 public:
  using Duration = std::chrono::milliseconds;

  struct Task {
    std::function<void()> work;
    Duration limit;
    std::chrono::steady_clock::time_point deadline;  // Set when the work begins.
    bool is_done = false;
    std::condition_variable done;
  };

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
    std::shared_ptr<Task> task;
  };

  bool add_worker_locked();
  void serve(Worker& worker);

  std::mutex mutex_;
  std::condition_variable queued_;
  std::deque<std::shared_ptr<Task>> queue_;
  std::list<Worker> workers_;
  size_t busy_ = 0;
  bool is_stopped_ = false;
};

}  // namespace vdisk::extentstore
