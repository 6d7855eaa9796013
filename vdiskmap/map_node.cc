#include "vdiskmap/map_node.h"

#include <bit>
#include <utility>

#include "vdiskmap/block_set.h"
#include "vdiskmap/packed_leaf_internal.h"

namespace vdisk::vdiskmap {
namespace {

constexpr uint64_t kVarintFormat = 1;
constexpr uint64_t kPackedFormat = 2;  // Only leaves have it.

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

// Calls `visit` with the fields of each entry, as version 1 stores them.
template <typename Visit>
void visit_varint_entries(const MapNode& node, const Visit& visit) {
  uint64_t end = 0;
  uint64_t last_id = 0;
  for (const LeafRun& run : node.runs) {
    visit(run.start - end, run.count, encode_id_delta(run.extent.value, last_id), run.index);
    end = run.start + run.count;
  }
  for (const Child& child : node.children) {
    visit(child.slot - end, encode_id_delta(child.subtree.node.value, last_id),
          child.subtree.blocks);
    end = child.slot + 1;
  }
}

size_t size_of_varint_entries(const MapNode& node) {
  const auto size_of = [](uint64_t field) {
    return (static_cast<size_t>(std::bit_width(field | 1)) + 6) / 7;
  };
  size_t size = 0;
  visit_varint_entries(node, [&](auto... fields) { size += (size_of(fields) + ...); });
  return size;
}

void put_varint_entries(const MapNode& node, size_t size, std::string& bytes) {
  bytes.resize(bytes.size() + size);
  char* to = &bytes[bytes.size() - size];
  const auto put = [&](uint64_t field) {
    for (; field >= 0x80; field >>= 7) *to++ = static_cast<char>(field | 0x80);
    *to++ = static_cast<char>(field);
  };
  visit_varint_entries(node, [&](auto... fields) { (put(fields), ...); });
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

std::string encode_map_node(const MapNode& node, NodeEncoding encoding) {
  std::string bytes;
  const auto put = [&](auto... fields) { (put_varint(bytes, fields), ...); };
  put(kVarintFormat, node.level, node.author.disk.value, node.author.generation.value,
      node.runs.size() + node.children.size());
  const size_t header_size = bytes.size();
  // In version 1 a run has four fields, and so takes at least four bytes.
  const size_t least_varint_size = node.runs.size() * 4;
  if (encoding == NodeEncoding::kSmallest && least_varint_size > kLeastPackedBytes &&
      pack_runs(node.runs, bytes)) {
    const size_t size = bytes.size() - header_size;
    if (size < least_varint_size || size < size_of_varint_entries(node)) {
      bytes[0] = kPackedFormat;
      return bytes;
    }
    bytes.resize(header_size);
  }
  put_varint_entries(node, size_of_varint_entries(node), bytes);
  return bytes;
}

Result<MapNode> decode_map_node(std::string_view bytes) {
  VarintReader reader(bytes);
  const uint64_t format = reader.next();
  if (format > kPackedFormat) {
    return fail(Code::kUnsupported, "a block map is in a newer format; upgrade vdisk");
  }
  const uint64_t level = reader.next();
  MapNode node;
  node.level = static_cast<int>(level);
  node.author.disk.value = reader.next();
  node.author.generation.value = reader.next();
  const uint64_t count = reader.next();
  bool valid = reader.ok() && level <= kRootLevel && count > 0;
  if (format == kPackedFormat) {
    valid =
        valid && level == 0 && count <= kLeafBlocks && unpack_runs(reader.rest(), count, node.runs);
  } else {
    valid = valid && format == kVarintFormat &&
            (level == 0 ? decode_runs(reader, count, node.runs)
                        : decode_children(reader, count, node)) &&
            reader.ok() && reader.rest().empty();
  }
  if (!valid) return fail(Code::kCorrupt, "a block map node is damaged");
  return node;
}

}  // namespace vdisk::vdiskmap
