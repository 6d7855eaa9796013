// Random writes over a large disk rewrite a leaf for nearly every write. So the loops over the runs
// here avoid branches that depend on the data, and collect their checks for the end.
#include <algorithm>
#include <array>
#include <bit>

#include "vdiskmap/block_set.h"
#include "vdiskmap/packed_leaf_internal.h"

namespace vdisk::vdiskmap {
namespace {

constexpr unsigned kIndexBits = 8;
static_assert(kMaxExtentBlocks == 1U << kIndexBits);
// A run's number must fit in one 64-bit word wherever in a byte it starts.
constexpr unsigned kMostIdBits = 56 - kIndexBits;

// The extents of one checkpoint have consecutive ids, and a full checkpoint makes 512 of them.
constexpr unsigned kWindowBits = 9;
constexpr size_t kMostWindows = 256;
// Ids that differ in no more bits than this gain too little from windows to be worth the search.
constexpr unsigned kNarrowIdBits = 16;

// One bit for each block of a leaf.
using LeafBitmap = std::array<uint64_t, kLeafBlocks / 64>;
static_assert(sizeof(LeafBitmap) == kLeastPackedBytes);

unsigned bits_for(uint64_t most) { return static_cast<unsigned>(std::bit_width(most)); }
constexpr uint64_t mask_of(uint64_t bits) { return (uint64_t{1} << bits) - 1; }

// A window is a stretch of ids. An id is stored as its window's place in a list, and its own place
// in that window, so the ids that lie between windows cost nothing.
struct IdWindows {
  unsigned bits = 0;  // Each window has two to the power of this many ids.
  size_t count = 0;
  // Where each window starts, counted in windows from the leaf's lowest id.
  std::array<uint64_t, kMostWindows> starts;
  std::array<uint8_t, kLeafBlocks> of_run;

  unsigned id_bits() const { return bits + bits_for(count - 1); }
};

// Returns false if the ids lie in too many windows.
bool find_windows(std::span<const LeafRun> runs, uint64_t lowest, IdWindows& windows) {
  constexpr unsigned kSlotBits = 11;
  constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
  std::array<uint16_t, 1U << kSlotBits> slots{};  // A hash table of each window's place, plus one.
  windows.bits = kWindowBits;
  size_t count = 0;
  for (size_t i = 0; i < runs.size(); ++i) {
    const uint64_t start = (runs[i].extent.value - lowest) >> kWindowBits;
    size_t slot = start * kGoldenRatio >> (64 - kSlotBits);
    while (slots[slot] != 0 && windows.starts[slots[slot] - 1] != start)
      slot = (slot + 1) % slots.size();
    if (slots[slot] == 0) {
      if (count == std::min(kMostWindows, runs.size() / 2)) return false;
      windows.starts[count++] = start;
      slots[slot] = static_cast<uint16_t>(count);
    }
    windows.of_run[i] = static_cast<uint8_t>(slots[slot] - 1);
  }
  windows.count = count;
  return true;
}

// Chooses between short windows and a single one for all the ids, whichever takes fewer bytes.
void choose_windows(std::span<const LeafRun> runs, uint64_t lowest, unsigned spread_bits,
                    IdWindows& windows) {
  if (spread_bits > kNarrowIdBits && find_windows(runs, lowest, windows)) {
    const size_t list_bits = windows.count * 8 * ((spread_bits - kWindowBits + 6) / 7);
    if (list_bits + runs.size() * windows.id_bits() < runs.size() * spread_bits) return;
  }
  windows.bits = spread_bits;
  windows.count = 1;
  windows.starts[0] = 0;
  windows.of_run.fill(0);
}

// Appends a bitmap with the bit `block_of(run)` set for each run.
template <typename BlockOf>
void put_leaf_bitmap(std::span<const LeafRun> runs, const BlockOf& block_of, std::string& bytes) {
  LeafBitmap bitmap{};
  size_t at = 0;
  uint64_t word = 0;
  for (const LeafRun& run : runs) {
    const size_t block = block_of(run);
    word = (block / 64 == at ? word : 0) | uint64_t{1} << block % 64;
    at = block / 64;
    bitmap[at] = word;
  }
  bytes.append(reinterpret_cast<const char*>(bitmap.data()), sizeof bitmap);
}

// Calls `visit(run, block)` for each run and the set bit that belongs to it. Returns false unless
// there are as many set bits as runs.
template <typename Visit>
bool visit_leaf_bitmap(const char* bytes, std::span<LeafRun> runs, const Visit& visit) {
  const auto bitmap = load<LeafBitmap>(bytes);
  size_t set = 0;
  for (const uint64_t word : bitmap) set += static_cast<size_t>(std::popcount(word));
  if (set != runs.size()) return false;
  LeafRun* run = runs.data();
  for (size_t at = 0; at < bitmap.size(); ++at) {
    for (uint64_t word = bitmap[at]; word != 0; word &= word - 1)
      visit(*run++, static_cast<uint16_t>(at * 64 + static_cast<size_t>(std::countr_zero(word))));
  }
  return true;
}

// Sets each run's `start` and `count`.
bool unpack_places(const char* bitmaps, bool has_holes, std::span<LeafRun> runs) {
  const auto set_start = [](LeafRun& run, uint16_t block) { run.start = block; };
  if (!visit_leaf_bitmap(bitmaps, runs, set_start)) return false;
  if (!has_holes) {
    uint16_t end = kLeafBlocks;
    for (size_t i = runs.size(); i-- > 0; end = runs[i].start)
      runs[i].count = static_cast<uint16_t>(end - runs[i].start);
    return end == 0;
  }
  unsigned flaws = 0;
  unsigned end = 0;
  const auto set_count = [&](LeafRun& run, uint16_t last) {
    flaws |= static_cast<unsigned>(run.start < end) | static_cast<unsigned>(last < run.start);
    end = last + 1U;
    run.count = static_cast<uint16_t>(end - run.start);
  };
  return visit_leaf_bitmap(bitmaps + sizeof(LeafBitmap), runs, set_count) && flaws == 0;
}

}  // namespace

bool pack_runs(std::span<const LeafRun> runs, std::string& bytes) {
  VDISK_CHECK(!runs.empty() && runs.size() <= kLeafBlocks &&
              runs.back().start + uint64_t{runs.back().count} <= kLeafBlocks);
  uint64_t lowest = UINT64_MAX;
  uint64_t highest = 0;
  uint64_t blocks = 0;
  for (const LeafRun& run : runs) {
    lowest = std::min(lowest, run.extent.value);
    highest = std::max(highest, run.extent.value);
    blocks += run.count;
  }
  const unsigned spread_bits = bits_for(highest - lowest);
  if (spread_bits > kMostIdBits) return false;
  IdWindows windows;
  choose_windows(runs, lowest, spread_bits, windows);

  const bool has_holes = blocks < kLeafBlocks;
  const unsigned window_bits = windows.bits;
  const unsigned width = kIndexBits + windows.id_bits();
  const size_t numbers_size = (runs.size() * width + 7) / 8;
  bytes.reserve(bytes.size() + 32 + windows.count * 6 + 2 * sizeof(LeafBitmap) + numbers_size);
  put_varint(bytes, has_holes ? 1 : 0);
  put_varint(bytes, lowest);
  put_varint(bytes, window_bits);
  put_varint(bytes, windows.count);
  for (size_t i = 0; i < windows.count; ++i) put_varint(bytes, windows.starts[i]);
  put_leaf_bitmap(runs, [](const LeafRun& run) { return size_t{run.start}; }, bytes);
  if (has_holes) {
    put_leaf_bitmap(
        runs, [](const LeafRun& run) { return size_t{run.start} + run.count - 1; }, bytes);
  }

  // Each step stores a whole word, so the string has a word to spare until the end.
  const size_t numbers_at = bytes.size();
  bytes.resize(numbers_at + numbers_size + sizeof(uint64_t));
  char* to = &bytes[numbers_at];
  uint64_t word = 0;
  unsigned used = 0;
  for (size_t i = 0; i < runs.size(); ++i) {
    const uint64_t id = uint64_t{windows.of_run[i]} << window_bits |
                        ((runs[i].extent.value - lowest) & mask_of(window_bits));
    word |= (id << kIndexBits | runs[i].index) << used;
    used += width;
    store(to, word);
    to += used / 8;
    word >>= used & ~7U;
    used %= 8;
  }
  bytes.resize(numbers_at + numbers_size);
  return true;
}

bool unpack_runs(std::string_view bytes, size_t count, std::vector<LeafRun>& runs) {
  VarintReader reader(bytes);
  const uint64_t has_holes = reader.next();
  const uint64_t lowest = reader.next();
  const uint64_t window_bits = reader.next();
  const uint64_t windows = reader.next();
  if (has_holes > 1 || window_bits > kMostIdBits || windows == 0 || windows > kMostWindows)
    return false;
  const uint64_t width = kIndexBits + window_bits + bits_for(windows - 1);
  std::array<uint64_t, kMostWindows> first_ids{};
  for (size_t i = 0; i < windows; ++i) first_ids[i] = lowest + (reader.next() << window_bits);
  const std::string_view body = reader.rest();
  const size_t bitmaps_size = (1 + has_holes) * sizeof(LeafBitmap);
  if (!reader.ok() || width > kIndexBits + kMostIdBits ||
      body.size() != bitmaps_size + (count * width + 7) / 8) {
    return false;
  }

  runs.resize(count);
  if (!unpack_places(body.data(), has_holes != 0, runs)) return false;
  const size_t last_word = body.size() - sizeof(uint64_t);
  size_t bit = bitmaps_size * 8;
  unsigned flaws = 0;
  for (LeafRun& run : runs) {
    const size_t at = std::min(bit / 8, last_word);
    const uint64_t number = load<uint64_t>(body.data() + at) >> (bit - at * 8) & mask_of(width);
    bit += width;
    const uint64_t window = number >> (kIndexBits + window_bits);
    run.extent.value = first_ids[window] + (number >> kIndexBits & mask_of(window_bits));
    run.index = static_cast<uint16_t>(number & mask_of(kIndexBits));
    flaws |= static_cast<unsigned>(window >= windows) |
             static_cast<unsigned>(run.extent.value == 0) |
             static_cast<unsigned>(uint64_t{run.index} + run.count > kMaxExtentBlocks);
  }
  return flaws == 0;
}

}  // namespace vdisk::vdiskmap
