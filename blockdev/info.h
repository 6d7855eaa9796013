// What the catalog tells of a disk or snapshot.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace vdisk::blockdev {

struct Info {
  std::string name;  // DISK or DISK@SNAP.
  uint64_t size = 0;
  uint64_t allocated = 0;  // Bytes that are not holes, whether or not they are shared.
  int64_t created = 0;     // Unix time.
  uint64_t attachments = 0;
  std::string origin;           // What a clone was made from.
  std::string problem;          // Why the disk cannot be used, if it cannot.
  std::vector<Info> snapshots;  // Oldest first.
};

}  // namespace vdisk::blockdev
