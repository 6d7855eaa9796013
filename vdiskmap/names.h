// The names that users give to disks and snapshots.
#pragma once

#include <string>
#include <string_view>

#include "base/result.h"

namespace vdisk::vdiskmap {

inline constexpr size_t kMaxNameLength = 128;

// Fails with kInvalid unless `name` is valid for a disk or a snapshot.
Status check_name(std::string_view name);

// A disk or a snapshot as a user writes it: "vm1" or "vm1@monday".
struct Ref {
  std::string disk;
  std::string snapshot;  // Empty for the disk itself.

  static Result<Ref> parse(std::string_view text);
  // The same as parse(), but it also fails with kInvalid if the text names no snapshot.
  static Result<Ref> parse_snapshot(std::string_view text);

  bool is_snapshot() const { return !snapshot.empty(); }
  std::string text() const { return is_snapshot() ? disk + "@" + snapshot : disk; }
};

}  // namespace vdisk::vdiskmap
