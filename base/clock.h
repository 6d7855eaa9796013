#pragma once

#include <chrono>
#include <cstdint>

namespace vdisk::inline base {

class Clock {
 public:
  virtual ~Clock() = default;

  // Only for showing to people: nothing may depend on it.
  virtual int64_t unix_seconds() const = 0;
  // Since some moment. It never jumps, and goes on while the machine is suspended.
  virtual std::chrono::microseconds steady() const = 0;
  virtual void sleep(std::chrono::microseconds time) const = 0;
};

class SystemClock final : public Clock {
 public:
  int64_t unix_seconds() const override;
  std::chrono::microseconds steady() const override;
  void sleep(std::chrono::microseconds time) const override;
};

}  // namespace vdisk::inline base
