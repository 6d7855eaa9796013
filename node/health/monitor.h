// The status of a held store, within a time limit whatever hangs.
#pragma once

#include <list>

#include "node/health/failed_read_check.h"
#include "node/health/folder_watch.h"
#include "node/health/timed_call.h"
#include "node/store/node.h"

namespace vdisk::node {

// Checks all parts at once, each on a thread of its own. Thread-safe.
class HealthMonitor {
 public:
  // A part that takes longer is reported as not answering. It is half of Prometheus's time-out.
  static constexpr std::chrono::seconds kPatience{5};

  using FrontEndProblems = std::function<std::vector<std::string>()>;

  // `node` and `watch` must outlive it.
  HealthMonitor(Node& node, FolderWatch& watch, FrontEndProblems front_end_problems);

  // For a holder that stays, so that it can still report when it has run out of threads.
  void start_threads();

  // Leaves `serving` and `pid` to the caller.
  StoreStatus status();

 private:
  struct Check {
    Check(const char* part, Cause cause, Health severity, std::function<StoreStatus()> run)
        : part(part), cause(cause), severity(severity), call(std::move(run)) {}

    // What is reported if it does not answer.
    const char* part;
    Cause cause;
    Health severity;
    TimedCall<StoreStatus> call;
  };

  Node& node_;
  const FrontEndProblems front_end_problems_;
  std::list<Check> checks_;

  TimedCall<StoreStatus> group_files_call_{
      [this] { return node_.deployment().check_group_files(); }};
};

}  // namespace vdisk::node
