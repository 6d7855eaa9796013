// What each kind of background work last failed at or left undone, until it succeeds.
#pragma once

#include <array>
#include <mutex>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/result.h"

namespace vdisk::blockdev {

enum class Task : uint8_t { kCollect, kTidy, kScrub, kSnapshot, kRepair };

// Thread-safe.
class PassHealth {
 public:
  // Trouble that often passes by itself, such as a node that restarts or a drive that is full until
  // the next pass, is shown only once the task has met it for this long.
  static constexpr std::chrono::seconds kGrace{5};

  explicit PassHealth(const Clock& clock) : clock_(clock) {}

  // What the task's latest run met, each a whole line. An empty list means that it succeeded.
  void note(Task task, std::vector<Error> trouble);
  // Whether its latest run met any, shown or not.
  bool has_trouble(Task task);
  // The lines to show.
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
  std::mutex mutex_;
  std::array<State, static_cast<size_t>(Task::kRepair) + 1> states_;
};

}  // namespace vdisk::blockdev
