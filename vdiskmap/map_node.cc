#include "vdiskmap/map_node.h"

#include <utility>

#include "vdiskmap/block_set.h"

namespace vdisk::vdiskmap {
namespace {

constexpr uint64_t kFormat = 1;

// The ids in one node tend to be close together. So each is stored as its difference from the one
// before, zigzag-coded so that a small negative difference is a short varint too.
uint64_t encode_id_delta(uint64_t id, uint64_t& last) {
  const uint64_t delta = id - std::exchange(last, id);
  return delta << 1 ^ (0 - (delta >> 63));
}

uint64_t decode_id_delta(uint64_t zigzag, uint64_t& last) {
  return last += zigzag >> 1 ^ (0 - (zigzag & 1));
}

bool decode_runs(VarintReader& reader, uint64_t count, std::vector<LeafRun>& runs) {
  if (count > kLeafBlocks) return false;
  runs.reserve(count);
  uint64_t end = 0;
  uint64_t last_id = 0;
  while (runs.size() < count) {
    const uint64_t gap = reader.next();
    const uint64_t length = reader.next();
    const ExtentId extent{decode_id_delta(reader.next(), last_id)};
    const uint64_t index = reader.next();
    if (gap > kLeafBlocks || length == 0 || length > kMaxExtentBlocks || !extent ||
        index > kMaxExtentBlocks - length || end + gap + length > kLeafBlocks) {
      return false;
    }
    runs.push_back({extent, static_cast<uint16_t>(end + gap), static_cast<uint16_t>(length),
                    static_cast<uint16_t>(index)});
    end += gap + length;
  }
  return true;
}

bool decode_children(VarintReader& reader, uint64_t count, MapNode& node) {
  if (count > kFanout) return false;
  node.children.reserve(count);
  uint64_t end = 0;
  uint64_t last_id = 0;
  while (node.children.size() < count) {
    const uint64_t gap = reader.next();
    const MapNodeId id{decode_id_delta(reader.next(), last_id)};
    const uint64_t blocks = reader.next();
    if (gap >= kFanout - end || !id || blocks == 0 || blocks > span_of(node.level - 1)) {
      return false;
    }
    node.children.push_back({static_cast<uint32_t>(end + gap), {id, blocks}});
    end += gap + 1;
  }
  return true;
}

}  // namespace

uint64_t MapNode::blocks() const {
  uint64_t total = 0;
  for (const LeafRun& run : runs) total += run.count;
  for (const Child& child : children) total += child.subtree.blocks;
  return total;
}

size_t MapNode::memory() const {
  return sizeof *this + runs.capacity() * sizeof(LeafRun) + children.capacity() * sizeof(Child);
}

std::string encode_map_node(const MapNode& node) {
  std::string bytes;
  const auto put = [&](auto... fields) { (put_varint(bytes, fields), ...); };
  put(kFormat, node.level, node.author.disk.value, node.author.generation.value,
      node.runs.size() + node.children.size());
  uint64_t end = 0;
  uint64_t last_id = 0;
  for (const LeafRun& run : node.runs) {
    put(run.start - end, run.count, encode_id_delta(run.extent.value, last_id), run.index);
    end = run.start + run.count;
  }
  for (const Child& child : node.children) {
    put(child.slot - end, encode_id_delta(child.subtree.node.value, last_id), child.subtree.blocks);
    end = child.slot + 1;
  }
  return bytes;
}

Result<MapNode> decode_map_node(std::string_view bytes) {
  VarintReader reader(bytes);
  const uint64_t format = reader.next();
  if (format > kFormat) {
    return fail(Code::kUnsupported, "a block map is in a newer format; upgrade vdisk");
  }
  const uint64_t level = reader.next();
  MapNode node;
  node.level = static_cast<int>(level);
  node.author.disk.value = reader.next();
  node.author.generation.value = reader.next();
  const uint64_t count = reader.next();
  const bool valid =
      format == kFormat && level <= kRootLevel && count > 0 &&
      (level == 0 ? decode_runs(reader, count, node.runs) : decode_children(reader, count, node));
  if (!valid || !reader.ok() || !reader.rest().empty()) {
    return fail(Code::kCorrupt, "a block map node is damaged");
  }
  return node;
}

}  // namespace vdisk::vdiskmap
