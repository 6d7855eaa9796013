// Crash recovery of one disk, which runs each time that the disk is opened.
#pragma once

#include "blockdev/io/group_store.h"
#include "blockdev/io/overlay.h"
#include "vdiskmap/disk_catalog.h"

namespace vdisk::blockdev {

struct Replayed {
  Overlay changes;
  uint64_t records = 0;
};

// Seals the group that the disk's last owner left open, and reads back the records that its last
// checkpoint does not cover. Those records are durable on return, and another call finds the same.
Result<Replayed> replay_journal(GroupStore& groups, const vdiskmap::DiskContent& content);

}  // namespace vdisk::blockdev
