// Reads an extent's blocks, wherever gc, compression and dedup have put them. Each `permit` must
// have begun before the extent was looked up.
#pragma once

#include <functional>
#include <memory>
#include <span>

#include "blockdev/io/group_store.h"
#include "vdiskmap/extent_map.h"

namespace vdisk::blockdev {

using ExtentPtr = std::shared_ptr<const vdiskmap::Extent>;

// Follows the dedup references of `run`'s extent. It visits the parts of the run in order, each
// with the extent that really stores its blocks and with their index there. It fails with kCorrupt
// if no extent stores some block.
Status resolve_run(vdiskmap::ExtentMap& extents, const ReadPermit& permit, const vdiskmap::Run& run,
                   const std::function<Status(const vdiskmap::Run&, const ExtentPtr&)>& visit);

// Fills `blocks` from the extent's stored blocks, skipping the first `rank` of those.
Status read_stored(GroupStore& groups, const ReadPermit& permit, const vdiskmap::Extent& extent,
                   uint64_t rank, std::span<char> blocks);
// Returns the `wanted` ones of the extent's stored blocks, one straight after the other.
Result<std::string> read_stored(GroupStore& groups, const ReadPermit& permit,
                                const vdiskmap::Extent& extent, const vdiskmap::BlockSet& wanted);

// The bytes of its group that an extent takes, as an offset and a length.
std::pair<uint64_t, uint64_t> bytes_of(const vdiskmap::Extent& extent);

}  // namespace vdisk::blockdev
