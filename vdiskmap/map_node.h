// One node of a block map's tree, and its encoding. A node never changes once it is stored.
// docs/internals/formats.md describes its bytes.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

// Every map has the same height, so a lookup costs the same at any size, and two maps line up
// node for node.
inline constexpr int kRootLevel = 4;
inline constexpr uint64_t kLeafBlocks = 1024;
inline constexpr uint64_t kFanout = 256;

// How many blocks of the disk a node at `level` covers. Leaves are at level 0.
constexpr uint64_t span_of(int level) { return kLeafBlocks << (8 * level); }
static_assert(span_of(1) == kLeafBlocks * kFanout);
static_assert(span_of(kRootLevel) * kBlockSize == kMaxDiskSize);

// A Run in less memory. `start` counts from the first block that its leaf covers.
struct LeafRun {
  ExtentId extent;
  uint16_t start = 0;
  uint16_t count = 0;
  uint16_t index = 0;

  bool operator==(const LeafRun&) const = default;
  Run at(BlockNo leaf) const { return {leaf + start, count, extent, index}; }
};

struct Child {
  uint32_t slot = 0;
  MapRoot subtree;

  bool operator==(const Child&) const = default;
};

// A leaf has runs, and any other node has children. They are in order, and do not overlap. A node
// is never empty: a range that maps nothing has no node.
struct MapNode {
  int level = 0;
  Author author;
  std::vector<LeafRun> runs;
  std::vector<Child> children;

  uint64_t blocks() const;  // How many blocks are mapped under the node.
  size_t memory() const;    // In bytes, for the cache.
};

// Which versions of the encoding a node may be written in. Release 0.1.0 reads only the first.
enum class NodeEncoding : uint8_t { kVersion1, kSmallest };

std::string encode_map_node(const MapNode& node, NodeEncoding encoding);
// Reads either version.
Result<MapNode> decode_map_node(std::string_view bytes);

}  // namespace vdisk::vdiskmap
