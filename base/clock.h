#pragma once

#include <cstdint>

namespace vdisk::inline base {

class Clock {
 public:
  virtual ~Clock() = default;

  // Only for showing to people: nothing may depend on it.
  virtual int64_t unix_seconds() const = 0;
};

class SystemClock final : public Clock {
 public:
  int64_t unix_seconds() const override;
};

}  // namespace vdisk::inline base
