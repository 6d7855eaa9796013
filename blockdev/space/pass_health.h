// Remembers the errors and the skipped work of each background task's latest run, for 'vdisk
// status' and the log.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "base/result.h"

namespace vdisk::blockdev {

enum class Task : uint8_t { kCollect, kTidy, kScrub, kAudit, kSnapshot, kRepair };

// Thread-safe.
class PassHealth {
 public:
  // Trouble that often passes by itself, such as a node that restarts or a drive that is full until
  // the next pass, is shown only once the task has met it for this long.
  static constexpr std::chrono::seconds kGrace{5};

  explicit PassHealth(const Clock& clock) : clock_(clock) {}

  // Records the errors of the task's latest run. Each message is a whole line to show. An empty
  // list means that the run succeeded.
  void note(Task task, std::vector<Error> trouble);
  // Whether the task's latest run had errors, even if they are not shown yet.
  bool has_trouble(Task task);
  // The lines that status should show for the task.
  std::vector<std::string> problems(Task task);
  // Logs when a task's trouble begins, changes in kind, or ends.
  void log_changes(const Log& log);

 private:
  struct State {
    std::vector<Error> trouble;
    std::chrono::microseconds since = {};
    bool is_shown = false;
    std::vector<Code> logged;
  };

  const Clock& clock_;
  Mutex mutex_;
  std::array<State, static_cast<size_t>(Task::kRepair) + 1> states_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
