// Holds a store's metadata against the evidence outside its folder. See docs/metastore.md.
#pragma once

#include <span>

#include "extentstore/drive.h"
#include "metastore/history_marks.h"
#include "node/folder/store_label.h"
#include "vdiskmap/maps.h"

namespace vdisk::node {

// The marks in the store's folder, and on the drives that are outside it.
Result<std::shared_ptr<metastore::HistoryMarks>> read_marks(FileSystem& files,
                                                            const std::string& folder,
                                                            const StoreLabel& label);

// The extent group with the highest id that is at least `from`, if any. Failed drives are left out.
Result<GroupId> find_last_group(std::span<const extentstore::Drive* const> drives, uint64_t from);

// For a store in no cluster: whether the metadata can be that of these drives. It needs no mark, so
// it also holds for what a release that keeps none has written.
Status check_against_drives(vdiskmap::Maps& maps, std::span<const extentstore::Drive* const> drives,
                            NodeId node);

// What was lost may have used more ids than the drives still show, so a salvage skips this many.
inline constexpr uint64_t kIdsSkippedBySalvage = uint64_t{1} << 32;
// A cluster's counter can be changed only with a quorum, so a salvage leaves a note for the server.
Status note_ids_to_skip(FileSystem& files, const std::string& folder);
Status skip_ids_if_noted(FileSystem& files, const std::string& folder, vdiskmap::IdSource& ids);

// The error of a store whose metadata did not open, with the next step.
Failure cannot_open(const std::string& folder, const StoreLabel& label, const Error& cause);

}  // namespace vdisk::node
