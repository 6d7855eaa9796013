// The block map against a plain model, and the disk catalog's races and fencing.
#include <future>

#include "tests/support/metastore_fixture.h"
#include "vdiskmap/block_map.h"
#include "vdiskmap/maps.h"

namespace vdisk::test {
namespace {

using namespace vdiskmap;

struct MapsFixture : MetastoreFixture {
  Maps maps{*store, 64 * kKiB};
};

// The model of a block map: for each mapped block, its extent and its index there.
using Blocks = std::map<uint64_t, std::pair<uint64_t, uint64_t>>;

void apply_to_model(Blocks& blocks, const Run& run) {
  blocks.erase(blocks.lower_bound(run.first.value), blocks.lower_bound(run.end().value));
  for (uint64_t i = 0; run.extent && i < run.count; ++i) {
    blocks[run.first.value + i] = {run.extent.value, run.index + i};
  }
}

// Makes changes that lie close to the boundaries between nodes, at every level of the tree.
std::vector<Run> random_changes(Random& random) {
  std::vector<Run> changes;
  for (int level = 0; level <= kRootLevel; ++level) {
    BlockNo at{span_of(level) - 400};
    for (int i = 0; i < 4; ++i) {
      Run run{at + random.between(0, 150), random.between(1, 150), {}, 0};
      if (run.end().value > span_of(kRootLevel)) break;
      if (random.percent(60)) run = {run.first, run.count, {random.between(1, 3)}, 100};
      at = changes.emplace_back(run).end();
    }
  }
  if (random.percent(10))
    changes = {{{random.between(0, 2000)}, span_of(random.between(0, 3)), {}, 0}};
  return changes;
}

TEST_CASE_METHOD(MapsFixture, "block map: matches a plain map, and shared roots never change") {
  Random random(seeds(1).front());
  std::vector<std::pair<MapRoot, Blocks>> shared;
  MapRoot root;
  Blocks blocks;
  Author author{{1}, {}};
  for (int round = 0; round < 150; ++round) {
    const auto changes = random_changes(random);
    Batch batch(*store);
    const MapUpdate update = must(update_map(
        maps.map_nodes, root, changes, author, [&] { return maps.ids.next_number(); }, batch));
    must(batch.flush());
    must(maps.map_nodes.remove(update.obsolete));
    root = update.root;
    for (const Run& run : changes) apply_to_model(blocks, run);
    if (random.percent(20)) {
      shared.emplace_back(root, blocks);
      author.generation = author.generation + 1;
    }
  }
  shared.emplace_back(root, blocks);
  MapNodeStore uncached(*store, maps.format, 0);
  for (const auto& [old_root, wanted] : shared) {
    Blocks found;
    must(visit_runs(uncached, old_root, {}, {span_of(kRootLevel)}, [&](const Run& run) {
      apply_to_model(found, run);
      return true;
    }));
    CHECK((found == wanted));
    CHECK(old_root.blocks == wanted.size());
  }
}

TEST_CASE("block map: a node that is cut or scrambled is refused or stays within its bounds") {
  const MapNode leaf{0, {{7}, {3}}, {{{900}, 0, 256, 0}, {{5}, 1000, 24, 232}}, {}};
  const std::string bytes = encode_map_node(leaf, NodeEncoding::kVersion1);
  CHECK(must(decode_map_node(bytes)).runs == leaf.runs);
  for (size_t length = 0; length < bytes.size(); ++length) {
    CHECK(!decode_map_node(bytes.substr(0, length)));
  }
  CHECK(decode_map_node("\x03").is(Code::kUnsupported));

  Random random(1);
  for (int round = 0; round < 20000; ++round) {
    std::string scrambled = bytes;
    random.pick(scrambled) = static_cast<char>(random.next());
    for (const LeafRun& run : decode_map_node(scrambled).value_or(MapNode()).runs) {
      REQUIRE((run.start + run.count <= 1024 && run.index + run.count <= 256));
    }
  }
}

TEST_CASE_METHOD(MapsFixture, "catalog: racing for one name never gives it to two disks") {
  for (int round = 0; round < 200; ++round) {
    const std::string name = fmt::format("n{}", round);
    const auto race = [&] {
      const DiskId id = must(maps.disks.add_nameless({}));
      Status named = maps.disks.set_name(id, "", name);
      while (named.is(Code::kConflict)) named = maps.disks.set_name(id, "", name);
      return named ? id : DiskId();
    };
    std::array racers{std::async(std::launch::async, race), std::async(std::launch::async, race),
                      std::async(std::launch::async, race)};
    std::vector<DiskId> winners;
    for (auto& racer : racers) {
      if (const DiskId id = racer.get()) winners.push_back(id);
    }
    REQUIRE(winners.size() == 1);
    CHECK(must(maps.disks.find(name)).id == winners[0]);
  }
}

TEST_CASE_METHOD(MapsFixture, "catalog: a new owner, a rollback and a delete each fence the old") {
  const DiskId id = must(maps.disks.add_nameless({}));
  must(maps.disks.set_name(id, "", "d"));
  const Epoch epoch = must(maps.disks.take_ownership(id, {1})).epoch;
  must(maps.disks.commit(id, epoch, {1, {}, {}, {}}));
  SECTION("takeover") { must(maps.disks.take_ownership(id, {2})); }
  SECTION("rollback") { must(maps.disks.reset(id, 1, {})); }
  SECTION("delete") { must(maps.disks.clear_name(id, "d")); }
  CHECK(maps.disks.commit(id, epoch, {2, {}, {}, {}}).is(Code::kFenced));
  CHECK(must(maps.disks.get(id)).content.size == 1);
}

TEST_CASE_METHOD(MapsFixture, "catalog: ids are not issued again after a restart") {
  const uint64_t before = must(maps.ids.next_number());
  CHECK(must(IdSource(*store).next_number()) > before);
}

}  // namespace
}  // namespace vdisk::test
