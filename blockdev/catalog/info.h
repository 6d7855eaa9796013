// What the catalog tells of a disk or snapshot.
#pragma once

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "vdiskmap/types.h"

namespace vdisk::blockdev {

// Identifies one disk or snapshot for its whole life. Unlike a name, it survives renames, and never
// comes to mean another.
struct ImageId {
  vdiskmap::DiskId disk;
  std::string snapshot;             // Empty for the disk itself.
  vdiskmap::Generation generation;  // Tells the snapshot from a later one of the same name.
};

// DISK, DISK@SNAP, or an id.
using Target = std::variant<std::string, ImageId>;

struct Info {
  ImageId id;
  std::string name;  // DISK or DISK@SNAP.
  uint64_t size = 0;
  uint64_t allocated = 0;  // Bytes that are not holes, whether or not they are shared.
  int64_t created = 0;     // Unix time.
  uint64_t attachments = 0;
  std::string origin;           // What a clone was made from.
  std::string problem;          // Why the disk cannot be used, if it cannot.
  std::vector<Info> snapshots;  // Oldest first.
  vdiskmap::DiskSettings settings = {};
  vdiskmap::Lineage lineage = {};  // Only for a snapshot.
};

}  // namespace vdisk::blockdev
