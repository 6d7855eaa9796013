// Version 2 of the encoding of leaves: what it keeps, what it saves, and when it is written.
#include <numeric>

#include "tests/support/metastore_fixture.h"
#include "vdiskmap/block_map.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/maps.h"

namespace vdisk::test {
namespace {

using namespace vdiskmap;

// A leaf of single blocks, whose extents are those of `checkpoints` that are `distance` ids apart.
MapNode scattered_leaf(Random& random, uint64_t checkpoints, uint64_t distance) {
  MapNode leaf{0, {{7}, {3}}, {}, {}};
  for (uint16_t block = 0; block < kLeafBlocks; ++block) {
    const uint64_t id = random.between(1, checkpoints) * distance + random.between(0, 511);
    leaf.runs.push_back({{id}, block, 1, static_cast<uint16_t>(random.between(0, 255))});
  }
  return leaf;
}

MapNode arbitrary_leaf(Random& random) {
  MapNode leaf{0, {{random.next()}, {3}}, {}, {}};
  const uint64_t longest = uint64_t{1} << random.between(0, 8);
  const uint64_t widest_gap = random.percent(50) ? 0 : uint64_t{1} << random.between(0, 6);
  std::vector<uint64_t> first_ids(uint64_t{1} << random.between(0, 9));
  const uint64_t highest = UINT64_MAX >> random.between(1, 63);
  for (uint64_t& id : first_ids) id = random.between(1, highest);
  for (uint64_t at = random.between(0, widest_gap); at < kLeafBlocks;) {
    const uint64_t count = std::min(random.between(1, longest), kLeafBlocks - at);
    leaf.runs.push_back({{random.pick(first_ids) + random.between(0, 20)},
                         static_cast<uint16_t>(at),
                         static_cast<uint16_t>(count),
                         static_cast<uint16_t>(random.between(0, 256 - count))});
    at += count + random.between(0, widest_gap);
  }
  return leaf;
}

TEST_CASE("leaf encoding: any leaf comes back as it was, and is never larger than in version 1") {
  Random random(seeds(1).front());
  int packed = 0;
  for (int round = 0; round < 2000; ++round) {
    const MapNode leaf = arbitrary_leaf(random);
    const std::string plain = encode_map_node(leaf, NodeEncoding::kVersion1);
    const std::string smallest = encode_map_node(leaf, NodeEncoding::kSmallest);
    REQUIRE((plain[0] == 1 && smallest.size() <= plain.size()));
    for (const std::string& bytes : {plain, smallest}) {
      const MapNode found = must(decode_map_node(bytes));
      REQUIRE((found.runs == leaf.runs && found.author == leaf.author));
      REQUIRE(!decode_map_node(bytes.substr(0, random.between(0, bytes.size() - 1))));
      REQUIRE(!decode_map_node(bytes + '\0'));
    }
    packed += smallest[0] == 2 ? 1 : 0;
  }
  CHECK(packed > 400);
}

TEST_CASE("leaf encoding: a scattered leaf takes under 3.5 bytes a run") {
  Random random(1);
  // A disk that is alone in its store, and one whose checkpoints are a billion ids apart.
  for (const uint64_t distance : {3600, 1'000'000'000}) {
    const MapNode leaf = scattered_leaf(random, 48, distance);
    CHECK(encode_map_node(leaf, NodeEncoding::kSmallest).size() < kLeafBlocks * 7 / 2);
  }
}

TEST_CASE_METHOD(MetastoreFixture, "leaf encoding: version 2 is written only in format 2") {
  Maps maps(*store, 0);
  Random random(1);
  const MapNode leaf = scattered_leaf(random, 4, 1000);
  const auto stored_version = [&] {
    const auto id = must(maps.ids.next<MapNodeId>());
    must(maps.format.writes_version2());
    Batch batch(*store);
    must(maps.map_nodes.add(id, leaf, batch));
    must(batch.flush());
    CHECK((must(maps.map_nodes.fetch({id, kLeafBlocks}, 0)).runs == leaf.runs));
    return int{present(must(store->read(keys::of(id)))).value[0]};
  };
  CHECK(stored_version() == 1);
  must(StoreFormat(*store).advance(Format::kConverting));
  CHECK(stored_version() == 2);
}

// The maps are those of a disk whose every block was written once, in random order, with dedup's
// samples. The replaced map nodes are removed, as gc would remove them.
TEST_CASE_METHOD(MetastoreFixture,
                 "leaf encoding: an aged disk's metadata is under 6 bytes a block") {
  constexpr uint64_t kBlocks = 512 * kMiB / kBlockSize;
  Maps maps(*store, 16 * kMiB);
  must(maps.format.advance(Format::kVersion2));
  Random random(1);
  std::vector<uint64_t> order(kBlocks);
  std::iota(order.begin(), order.end(), 0);
  for (uint64_t i = 1; i < kBlocks; ++i) std::swap(order[i], order[random.between(0, i)]);
  MapRoot root;
  for (uint64_t record = 0; record < kBlocks;) {
    Batch batch(*store);
    std::vector<Run> runs;
    while (runs.size() < kBlocks / 8) {
      const auto id = must(maps.ids.next<ExtentId>());
      must(maps.extents.add(id, {{9}, record, block_range(0, 256), {}, {}, {{1}, {}}}, batch));
      for (uint32_t index = 0; index < 256; ++index)
        runs.push_back({{order[record++]}, 1, id, index});
      for (int sample = 0; sample < 8; ++sample)
        must(batch.add(FingerprintIndex::replacement(random.next(), {}, id)));
    }
    std::ranges::sort(runs, {}, &Run::first);
    const MapUpdate update = must(update_map(
        maps.map_nodes, root, runs, {{1}, {}}, [&] { return maps.ids.next_number(); }, batch));
    must(batch.flush());
    must(maps.map_nodes.remove(update.obsolete));
    root = update.root;
    // The later checkpoints start from a larger id, as those of a larger disk would.
    must(maps.ids.next_range(10000));
  }
  must(store->reclaim());
  uint64_t bytes = 0;
  for (const std::string& name : must(files.list("/meta")))
    bytes += must(files.info("/meta/" + name)).size;
  CHECK(bytes < kBlocks * 6);
}

}  // namespace
}  // namespace vdisk::test
