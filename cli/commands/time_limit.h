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

using Deliver = std::function<void(const Report&)>;

// Runs `work` in a child process, since a thread that waits for a hung file system would keep this
// process from ending. Returns what `work` delivered, once it has returned or `limit` has passed;
// none if it delivered nothing in time. The caller must have no other thread.
Result<std::optional<Report>> run_within(std::chrono::seconds limit,
                                         const std::function<void(const Deliver&)>& work);

}  // namespace vdisk::cli
