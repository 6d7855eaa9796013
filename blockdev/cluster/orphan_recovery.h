#pragma once

#include "blockdev/catalog/disks.h"
#include "blockdev/cluster/node_directory.h"

namespace vdisk::blockdev {

// Recovers each disk whose owner has gone without closing it, although no client asks for the disk.
// Until then its journal's open group is unsealed, so that neither repair nor gc can deal with it.
// It also discards the nameless disks of nodes that have been removed.
Status recover_orphaned_disks(vdiskmap::DiskCatalog& catalog, Disks& disks,
                              NodeDirectory& directory, std::chrono::milliseconds absence);

}  // namespace vdisk::blockdev
