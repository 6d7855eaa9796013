// The ids and small values that the catalog and the maps share with the layers above them.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"
#include "vdiskmap/disk_settings.h"

namespace vdisk::vdiskmap {

using DiskId = Id<struct DiskTag>;
using ExtentId = Id<struct ExtentTag>;
using MapNodeId = Id<struct MapNodeTag>;

// A block's place in a disk.
using BlockNo = Position<struct BlockTag>;

// A disk's fencing token. It rises whenever the disk is taken over, released, rolled back or
// otherwise taken from its owner. Only an owner that has the newest epoch can commit.
using Epoch = Position<struct EpochTag>;

// A disk's generation rises each time its block map is shared with a snapshot or clone, or is
// replaced by a snapshot's map.
using Generation = Position<struct GenerationTag>;

// The disk that made a map node or an extent, and its generation at that time. While the disk is
// still in that generation, no other root can reach the node.
struct Author {
  DiskId disk;
  Generation generation;

  bool operator==(const Author&) const = default;
};

// A stretch of one disk's history in which each state follows from the one before, so that a
// rollback starts a new one. If two states of a branch have a block or a map node, so have all the
// states between them. Zero means that the branch is unknown.
using Branch = Id<struct BranchTag>;

// The disks from which a disk's first content came.
struct Ancestry {
  // From the oldest ancestor to the disk's own source, each with the last generation whose data
  // the disk can have got from it.
  std::vector<Author> sources;
  // False if the first of `sources` may have had a source too. Format 1 forgot a disk's source
  // when the disk was deleted.
  bool is_complete = true;
  // The disk is a receive's draft, whose content then passes to the last of `sources`.
  bool is_receiving = false;
};

// Consecutive ids.
struct IdRange {
  uint64_t first = 0;
  uint64_t count = 0;

  bool operator==(const IdRange&) const = default;
};

inline constexpr uint64_t kMaxDiskSize = 16 * kPiB;

// A snapshot's id is random, and is the same in every store that has received the snapshot.
using SnapshotId = Id<struct SnapshotTag>;

// Where a snapshot came from, as backups and mirrors need to know it.
struct Lineage {
  SnapshotId id;
  // The schedule or mirror that made the snapshot, and may delete it. Empty if a user made it.
  std::string series;
  // Whether the snapshot came from another store, or a mirror has seen it arrive in one.
  bool is_copied = false;
};

// A whole block map, or any subtree of one.
struct MapRoot {
  MapNodeId node;       // Zero if nothing is mapped.
  uint64_t blocks = 0;  // How many blocks are mapped.

  bool operator==(const MapRoot&) const = default;
};

// Consecutive blocks of a disk that are consecutive blocks of an extent.
struct Run {
  BlockNo first;
  uint64_t count = 0;
  ExtentId extent;     // In a change to a map, zero unmaps the blocks.
  uint32_t index = 0;  // The place of block `first` within the extent.

  BlockNo end() const { return first + count; }
  bool operator==(const Run&) const = default;

  // Returns the part of this run that lies within [from, to). The two must overlap.
  Run within(BlockNo from, BlockNo to) const {
    const BlockNo start = first > from ? first : from;
    const BlockNo stop = end() < to ? end() : to;
    return {start, stop - start, extent, extent ? index + static_cast<uint32_t>(start - first) : 0};
  }
};

}  // namespace vdisk::vdiskmap
