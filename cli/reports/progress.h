// Shows the progress of long work.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/clock.h"

namespace vdisk::cli {

// One line on standard error, such as "importing: 1 GiB of 4 GiB (25%)", which is redrawn in place
// and erased at the end. Nothing is shown unless standard error is a terminal.
class Progress {
 public:
  explicit Progress(std::string what);
  Progress(const Progress&) = delete;
  ~Progress();

  // Both numbers are bytes. Calling it often is cheap, since it redraws five times a second at
  // most.
  void update(uint64_t done, std::optional<uint64_t> total);

 private:
  const std::string what_;
  const bool on_terminal_;
  bool shown_ = false;
  Clock::Time next_redraw_;
};

}  // namespace vdisk::cli
