// Keeps copies of disks in another store, and turns a copy into the disk.
//
// There is no state but the snapshots on the two sides, so either side may die at any instant.
// Invariants:
// - A copy changes only by receiving a whole snapshot, and takes no writes until it is promoted.
// - The source deletes a mirror's snapshot only once it has seen a later one arrive, and the copy
//   only once it has a later one. So they always have one in common, however late a receipt lands.
#pragma once

#include <map>

#include "cli/mirror/remote_store.h"
#include "node/control.h"

namespace vdisk::cli {

// Brings the copies to the disks' content at one instant. Returns why not, for each that it could
// not; or an error, for what concerns all.
Result<std::map<std::string, Error>> update_copies(node::Control& store, const RemoteStore& target,
                                                   const std::string& mirror,
                                                   const std::vector<std::string>& disks);

// Makes the disk read-only at the source, fetches its last changes, and makes the copy writable.
Status take_over(node::Control& store, const RemoteStore& source, const std::string& disk);

}  // namespace vdisk::cli
