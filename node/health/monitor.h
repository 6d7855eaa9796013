// Finds the status of an open store within a time limit, whichever part of the store hangs.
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

  // A server calls this at its start, so that it can still report once it has run out of threads.
  void start_threads();

  // Leaves `serving` and `pid` to the caller.
  StoreStatus status();

 private:
  struct Check {
    Check(const char* part, Cause cause, Health severity, std::function<StoreStatus()> run)
        : part(part), cause(cause), severity(severity), call(std::move(run)) {}

    // These three say what is reported if the check does not answer in time.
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
