// The runs of a leaf in version 2 of the encoding, which is for scattered leaves. Bitmaps say where
// the runs lie, and one number of a fixed width for each run says where its blocks are stored.
// docs/internals/formats.md describes the bytes.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "vdiskmap/map_node.h"

namespace vdisk::vdiskmap {

// No runs take fewer bytes than this when they are packed.
inline constexpr size_t kLeastPackedBytes = kLeafBlocks / 8;

// Appends the packed runs to `bytes`. Returns false, and appends nothing, if their extents' ids are
// too far apart.
bool pack_runs(std::span<const LeafRun> runs, std::string& bytes);

// Returns false unless `bytes` are exactly `count` packed runs, which are in order, do not overlap,
// and lie within the leaf and within their extents. `count` is from 1 to kLeafBlocks.
bool unpack_runs(std::string_view bytes, size_t count, std::vector<LeafRun>& runs);

}  // namespace vdisk::vdiskmap
