#pragma once

#include "blockdev/io/group_store.h"
#include "blockdev/io/overlay.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

struct Replayed {
  Overlay changes;
  uint64_t records = 0;
};

// Seals what a disk's last owner left open, and reads back all that its last checkpoint lacks.
// What it returns is durable, and the same if it is called again.
Result<Replayed> replay_journal(GroupStore& groups, const vdiskmap::DiskContent& content);

}  // namespace vdisk::blockdev
