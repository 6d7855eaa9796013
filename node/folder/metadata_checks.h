// Checks a store's metadata against the evidence outside the metadata's folder, so that a store
// whose metadata was lost, rolled back or swapped refuses to open. Otherwise gc would remove the
// data that the metadata no longer knows of. See docs/internals/metastore.md.
#pragma once

#include <span>

#include "extentstore/drive.h"
#include "metastore/history_marks.h"
#include "node/folder/store_label.h"
#include "vdiskmap/maps.h"

namespace vdisk::node {

// Reads the history marks in the store's folder, and on the drives that are outside that folder.
Result<std::shared_ptr<metastore::HistoryMarks>> read_marks(FileSystem& files,
                                                            const std::string& folder,
                                                            const StoreLabel& label);

// Returns the highest id of an extent group on the drives, or none if that is below `from`. Drives
// that cannot be listed are left out.
Result<GroupId> find_last_group(std::span<const extentstore::Drive* const> drives, uint64_t from);

// For a store that is in no cluster, checks that the metadata can belong to these drives. Fails
// with kRefused if it is another store's, and with kCorrupt if a drive has a group whose id the
// metadata has not issued yet. It uses no mark, so it also works for a store of a release that kept
// none.
Status check_against_drives(vdiskmap::Maps& maps, std::span<const extentstore::Drive* const> drives,
                            NodeId node);

// The lost changes may have used more ids than the drives still show, so a salvage skips this many.
inline constexpr uint64_t kIdsSkippedBySalvage = uint64_t{1} << 32;
// A cluster's id counter can be changed only with a quorum, which `vdisk salvage` does not have. So
// the salvage leaves a note in the store's folder, and the server skips the ids later.
Status note_ids_to_skip(FileSystem& files, const std::string& folder);
Status skip_ids_if_noted(FileSystem& files, const std::string& folder, vdiskmap::IdSource& ids);

// The error for a store whose metadata did not open, with advice on what to do next.
Failure cannot_open(const std::string& folder, const StoreLabel& label, const Error& cause);

}  // namespace vdisk::node
