// Shares a list of jobs among a few threads that last only as long as the list.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <system_error>
#include <thread>
#include <vector>

namespace vdisk::inline base {

// Hands out the numbers from zero up to `count`, each once. Thread-safe.
class JobNumbers {
 public:
  explicit JobNumbers(size_t count) : count_(count) {}

  std::optional<size_t> take() {
    const size_t number = next_++;
    return number < count_ ? std::optional(number) : std::nullopt;
  }

 private:
  const size_t count_;
  std::atomic<size_t> next_ = 0;
};

// Calls `work` on each of up to `threads` threads, and returns once all the calls have. Each call
// takes jobs until none is left. The caller's thread is one of them, so the jobs are done even if
// no thread can be started.
inline void share_jobs(size_t jobs, size_t threads, const std::function<void(JobNumbers&)>& work) {
  JobNumbers numbers(jobs);
  std::vector<std::jthread> others;
  try {
    while (others.size() + 1 < std::min(jobs, threads)) others.emplace_back([&] { work(numbers); });
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads will do.
  }
  work(numbers);
}

// Calls `job` with each number below `jobs`, on up to `threads` threads at once.
inline void run_jobs(size_t jobs, size_t threads, const std::function<void(size_t)>& job) {
  share_jobs(jobs, threads, [&](JobNumbers& numbers) {
    while (const auto number = numbers.take()) job(*number);
  });
}

}  // namespace vdisk::inline base
