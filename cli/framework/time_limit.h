// Puts a time limit on work that may hang in the kernel, such as on a dead NFS mount.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "base/result.h"

namespace vdisk::cli {

// What a command prints, and how it ends.
struct Report {
  std::string text;
  Status outcome;
};

// The work calls this once, as soon as it has its report. The report then counts even if the work
// hangs afterwards.
using Deliver = std::function<void(const Report&)>;

// Runs `work` in a child process, since a thread that waits for a hung file system would keep this
// process from ending. Waits until `work` has returned or `limit` has passed, and returns what it
// delivered, or nullopt if it delivered nothing in time. The caller must have no other thread.
Result<std::optional<Report>> run_within(std::chrono::seconds limit,
                                         const std::function<void(const Deliver&)>& work);

}  // namespace vdisk::cli
