// An extent's blocks, wherever gc, compression and dedup have put them. Each `permit` must have
// begun before the extent was looked up.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "blockdev/io/group_store.h"
#include "vdiskmap/extent_map.h"

namespace vdisk::blockdev {

using ExtentPtr = std::shared_ptr<const vdiskmap::Extent>;

// Visits, in order, the parts of `run`, each with the extent that stores its blocks and with their
// index there. kCorrupt if a block is nowhere.
Status resolve_run(vdiskmap::ExtentMap& extents, const ReadPermit& permit, const vdiskmap::Run& run,
                   const std::function<Status(const vdiskmap::Run&, const ExtentPtr&)>& visit);

// Fills `blocks` from the extent's stored blocks, skipping the first `rank` of those.
Status read_stored(GroupStore& groups, const ReadPermit& permit, const vdiskmap::Extent& extent,
                   uint64_t rank, std::span<char> blocks);
// The `wanted` ones of its stored blocks, with nothing between them.
Result<std::string> read_stored(GroupStore& groups, const ReadPermit& permit,
                                const vdiskmap::Extent& extent, const vdiskmap::BlockSet& wanted);

// The bytes of its group that an extent takes, as an offset and a length.
std::pair<uint64_t, uint64_t> bytes_of(const vdiskmap::Extent& extent);

}  // namespace vdisk::blockdev
