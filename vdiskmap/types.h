#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"

namespace vdisk::vdiskmap {

using DiskId = Id<struct DiskTag>;
using ExtentId = Id<struct ExtentTag>;
using MapNodeId = Id<struct MapNodeTag>;

// A block's place in a disk.
using BlockNo = Position<struct BlockTag>;

// Rises each time a disk is taken over or rolled back. Only the newest owner can commit.
using Epoch = Position<struct EpochTag>;

// Rises each time a disk's block map is shared with, or taken from, a snapshot or clone.
using Generation = Position<struct GenerationTag>;

// Who made a map node or an extent. While a disk is still in the generation in which it made a
// node, no other root can reach that node.
struct Author {
  DiskId disk;
  Generation generation;

  bool operator==(const Author&) const = default;
};

inline constexpr uint64_t kMaxDiskSize = 16 * kPiB;

// A second's requests and bytes. Zero is no limit.
struct Limits {
  uint64_t iops = 0;
  uint64_t bandwidth = 0;

  bool operator==(const Limits&) const = default;
};

// A snapshot is taken that often, and so many are kept.
struct SnapshotRule {
  std::chrono::seconds every{};
  uint32_t keep = 0;
};

struct DiskSettings {
  // What the passes may do to the data that the disk writes.
  bool dedup = true;
  bool compression = true;
  bool read_only = false;
  Limits limits = {};
  std::vector<SnapshotRule> schedule = {};
};

struct SettingsChange {
  std::optional<bool> dedup = {};
  std::optional<bool> compression = {};
  std::optional<bool> read_only = {};
  std::optional<uint64_t> iops = {};
  std::optional<uint64_t> bandwidth = {};
  std::optional<std::vector<SnapshotRule>> schedule = {};
};

// Random, and the same in every store that has received the snapshot.
using SnapshotId = Id<struct SnapshotTag>;

struct Lineage {
  SnapshotId id;
  std::string series;      // The schedule or mirror that made it, and may delete it.
  bool is_copied = false;  // It came from another store, or a mirror has seen it arrive in one.
};

// A whole block map, or any subtree of one.
struct MapRoot {
  MapNodeId node;       // None if nothing is mapped.
  uint64_t blocks = 0;  // How many are mapped.

  bool operator==(const MapRoot&) const = default;
};

// Consecutive blocks of a disk that are consecutive blocks of an extent.
struct Run {
  BlockNo first;
  uint64_t count = 0;
  ExtentId extent;     // None, in a change, unmaps the blocks.
  uint32_t index = 0;  // Of `first` within the extent.

  BlockNo end() const { return first + count; }
  bool operator==(const Run&) const = default;

  // The part within [from, to), which must overlap it.
  Run within(BlockNo from, BlockNo to) const {
    const BlockNo start = first > from ? first : from;
    const BlockNo stop = end() < to ? end() : to;
    return {start, stop - start, extent, extent ? index + static_cast<uint32_t>(start - first) : 0};
  }
};

}  // namespace vdisk::vdiskmap
