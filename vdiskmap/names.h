#pragma once

#include <string>
#include <string_view>

#include "base/result.h"

namespace vdisk::vdiskmap {

inline constexpr size_t kMaxNameLength = 128;

// kInvalid unless `name` may name a disk or a snapshot.
Status check_name(std::string_view name);

// DISK or DISK@SNAP.
struct Ref {
  std::string disk;
  std::string snapshot;  // Empty for the disk itself.

  static Result<Ref> parse(std::string_view text);
  // Also kInvalid without a snapshot.
  static Result<Ref> parse_snapshot(std::string_view text);

  bool is_snapshot() const { return !snapshot.empty(); }
  std::string text() const { return is_snapshot() ? disk + "@" + snapshot : disk; }
};

}  // namespace vdisk::vdiskmap
