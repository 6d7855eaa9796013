#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

namespace vdisk::cli {

// A line on standard error that follows long work, if that is a terminal. It is wiped at the end.
class Progress {
 public:
  explicit Progress(std::string what);
  Progress(const Progress&) = delete;
  ~Progress();

  void update(uint64_t done, std::optional<uint64_t> total);

 private:
  const std::string what_;
  const bool on_terminal_;
  bool shown_ = false;
  std::chrono::steady_clock::time_point next_;
};

}  // namespace vdisk::cli
