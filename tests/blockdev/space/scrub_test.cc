// The scrub of format 2: how it goes on after an interruption, and what it checks of gc's figures.
#include "blockdev/space/scrub.h"

#include "extentstore/group_format.h"
#include "tests/support/check.h"
#include "tests/support/sim_cluster.h"
#include "vdiskmap/keys.h"

namespace vdisk::test::scrubbing {
namespace {

using blockdev::ScrubReport;
using blockdev::ScrubStart;
using Lines = std::vector<std::string>;
namespace keys = vdiskmap::keys;

Result<ScrubReport> scrub_with(vdiskmap::Maps& maps, const blockdev::Seams& seams,
                               const blockdev::Pace& pace, ScrubStart start) {
  const blockdev::MarkPhase mark(maps, seams.groups, seams.gc, kMiB);
  return scrub_store(mark, maps, seams.groups, seams.gc, kMiB, pace, start);
}

// Each range as its name, its first block and its number of blocks.
Lines ranges_in(const ScrubReport& report) {
  Lines lines;
  for (const blockdev::Damage& one : report.damage) {
    lines.push_back(
        fmt::format("{} {}+{}", one.name, one.offset / kBlockSize, one.length / kBlockSize));
  }
  return lines;
}

struct ScrubbedStore : OneDisk {
  explicit ScrubbedStore(node::Options with = small_options())
      : OneDisk(16 * kGiB, std::move(with)) {}

  vdiskmap::Maps& maps() const { return node->maps(); }
  void snapshot(const std::string& ref) const { must(node->disks().snapshots.take(Lines{ref})); }

  // Writes the blocks into an extent and a group of their own, and returns that extent.
  vdiskmap::ExtentId write(uint64_t first, const std::string& bytes) {
    must(disk->write(first * kBlockSize, bytes));
    must(node->disks().maintenance.close_all());
    return must(maps().extents.list({}, SIZE_MAX)).rbegin()->first;
  }
  vdiskmap::ExtentId write(uint64_t first, uint64_t count) {
    return write(first, random.bytes(count * kBlockSize));
  }
  void damage(size_t group, uint64_t record) const {
    flip_byte(*files, group_paths().at(group), extentstore::offset_of({record}) + 100);
  }
  void edit(vdiskmap::ExtentId id,
            const std::function<void(vdiskmap::StoredExtent&)>& change) const {
    vdiskmap::StoredExtent stored = must(maps().extents.fetch(id));
    change(stored);
    must(maps().store.apply(vdiskmap::ExtentMap::replacement(id, stored)));
  }
  void remove_key(const std::string& key) const {
    const metastore::Version version = present(must(maps().store.read(key))).version;
    must(maps().store.apply(metastore::Mutation::remove(key, version)));
  }

  Result<ScrubReport> scrub(const blockdev::Pace& pace, ScrubStart start) const {
    return scrub_with(maps(), node->seams(), pace, start);
  }
  ScrubReport scrub() const { return must(scrub(unpaced, ScrubStart::kBeginning)); }
  Result<ScrubReport> scrub_one_step() const {
    return scrub([](uint64_t, bool) { return fail(Code::kBusy, "stopping"); },
                 ScrubStart::kSavedPlace);
  }

  Random random{1};
};

TEST_CASE_METHOD(ScrubbedStore, "scrub: goes on after each interruption, and reports the same") {
  write(1020, 8);  // These lie in two leaves.
  write(5000, 4);
  snapshot("d@s");
  must(node->disks().commands.clone("d", "clone"));
  write(1022, 1);
  for (uint64_t record = 2; record < 6; ++record) damage(0, record);
  damage(1, 3);
  const ScrubReport whole = scrub();
  CHECK(ranges_in(whole) ==
        Lines{"d 1023+3", "d 5003+1", "clone 1022+4", "clone 5003+1", "d@s 1022+4", "d@s 5003+1"});
  CHECK(whole.checked == 13 * kBlockSize);

  size_t runs = 1;
  auto resumed = scrub_one_step();
  for (; resumed.is(Code::kBusy) && runs < 20; ++runs) {
    restart_on(files->after_power_cut(random, 0));
    resumed = scrub_one_step();
  }
  const ScrubReport report = must(std::move(resumed));
  CHECK(runs > 6);
  CHECK(ranges_in(report) == ranges_in(whole));
  CHECK(report.damaged_ranges == whole.damaged_ranges);
  CHECK(report.checked == whole.checked);
  CHECK(count_keys(std::string(keys::kProgress) + "scrub") == 0);
}

TEST_CASE("scrub: both formats list the first ranges in one order, and count them all") {
  node::Options options = small_options();
  options.create_format = GENERATE(vdiskmap::Format::kVersion1, vdiskmap::Format::kVersion2);
  ScrubbedStore store(options);
  store.write(0, 24);
  for (int i = 10; i < 99; ++i) store.snapshot(fmt::format("d@{}", i));
  for (uint64_t record = 0; record < 24; record += 2) store.damage(0, record);
  const ScrubReport report = store.scrub();
  const Lines ranges = ranges_in(report);
  CHECK(report.damaged_ranges == 90 * 12);
  REQUIRE(ranges.size() == ScrubReport::kMaxListed);
  CHECK(Lines{ranges[0], ranges[12], ranges.back()} == Lines{"d 0+1", "d@10 0+1", "d@92 6+1"});
}

TEST_CASE_METHOD(ScrubbedStore, "scrub: on command it starts over, and ends the saved scrub") {
  write(0, 4);
  write(4, 4);
  CHECK(scrub_one_step().is(Code::kBusy));
  damage(0, 0);
  CHECK(ranges_in(scrub()) == Lines{"d 0+1"});
  CHECK(ranges_in(must(scrub(unpaced, ScrubStart::kSavedPlace))) == Lines{"d 0+1"});
}

TEST_CASE_METHOD(ScrubbedStore, "scrub: damage to data that has just been deleted is none") {
  write(0, 4);
  write(0, 2);
  damage(0, 1);
  CHECK(scrub().damage.empty());
}

TEST_CASE_METHOD(ScrubbedStore, "scrub: reads what has moved to a group that it did not visit") {
  const std::string data = random.bytes(4 * kBlockSize);
  const vdiskmap::ExtentId moving = write(0, data);
  // The scrub stops in its first group. All later ids are newer than the scrub.
  CHECK(scrub_one_step().is(Code::kBusy));
  restart_on(files->after_kill());
  const GroupId group = must(maps().extents.fetch(write(100, data))).extent.group;
  vdiskmap::Batch batch(maps().store);
  must(maps().group_index.add(group, {moving}, batch));
  must(batch.flush());
  edit(moving, [&](auto& stored) { stored.extent.group = group; });
  damage(1, 2);
  CHECK(ranges_in(must(scrub(unpaced, ScrubStart::kSavedPlace))) == Lines{"d 2+1"});
}

TEST_CASE_METHOD(ScrubbedStore, "scrub: finds the figures by which gc would lose data") {
  const std::string data = random.bytes(4 * kBlockSize);
  const vdiskmap::ExtentId source = write(0, data);
  const vdiskmap::ExtentId duplicate = write(10, data);
  const vdiskmap::ExtentId plain = write(20, 4);
  // Blocks 11 and 12 borrow from blocks that the disk has since trimmed.
  must(maps().loans.add(std::array{vdiskmap::Loan{source, duplicate}}));
  edit(duplicate, [&](auto& stored) { stored.extent.dedup_refs = {{source, 1, 1, 2}}; });
  must(disk->zero(0, data.size()));
  must(node->disks().maintenance.close_all());
  edit(source, [](auto& stored) {
    stored.use = {vdiskmap::block_range(0, 4), vdiskmap::block_range(1, 2), true};
  });
  REQUIRE(scrub().damage.empty());

  const auto group_of = [&](vdiskmap::ExtentId id) {
    return must(maps().extents.fetch(id)).extent.group;
  };
  std::string expected = "d 11+2";
  SECTION("a missing extent") {
    remove_key(keys::of(plain));
    expected = "d 20+4";
  }
  SECTION("a block that the extent lacks") {
    edit(plain, [](auto& stored) { stored.extent.stored.reset(3); });
    expected = "d 23+1";
  }
  SECTION("a block that is flagged as unmapped") {
    edit(plain, [](auto& stored) { stored.use.unmapped.set(1); });
    expected = "d 21+1";
  }
  SECTION("an extent that the index lacks") {
    must(maps().group_index.remove(group_of(plain)));
    expected = "d 20+4";
  }
  SECTION("a group that the group map lacks") {
    remove_key(keys::of(group_of(plain)));
    expected = "d 20+4";
  }
  SECTION("a lent block that is not flagged so") {
    edit(source, [](auto& stored) { stored.use.lent.reset(2); });
    expected = "d 12+1";
  }
  SECTION("a damaged block that is only lent") {
    damage(0, 1);
    expected = "d 11+1";
  }
  SECTION("a missing loan") { remove_key(keys::of_loan(source, duplicate)); }
  SECTION("a missing source") { remove_key(keys::of(source)); }
  SECTION("a source that the index lacks") { must(maps().group_index.remove(group_of(source))); }
  SECTION("a source that is not flagged so") {
    edit(source, [](auto& stored) { stored.use.is_source = false; });
  }
  CHECK(ranges_in(scrub()) == Lines{expected});
}

TEST_CASE_METHOD(ScrubbedStore, "scrub: names a missing inner node once, however it is resumed") {
  write(0, 1);
  write(2048, 1);
  snapshot("d@s");
  write(0, 1);
  damage(1, 0);
  vdiskmap::MapNodeId id = must(maps().disks.find("d")).content.root.node;
  for (int level = vdiskmap::kRootLevel; level > 1; --level)
    id = must(maps().map_nodes.get(id, level))->node.children.front().subtree.node;
  remove_key(keys::of(id));

  auto report = scrub_one_step();
  for (int runs = 0; runs < 20 && !report; ++runs) report = scrub_one_step();
  const Lines found = ranges_in(must(std::move(report)));
  CHECK(found == Lines{"d 0+262144", "d@s 2048+1"});
}

TEST_CASE("scrub: reads what snapshots share once, and lets go of its pins between steps") {
  constexpr uint64_t kLeaves = 1100;
  SimCluster world(3, 1, {.drive_timeout = {}});
  must(world.maps(0).format.advance(vdiskmap::Format::kVersion2));
  must(world.disks(0).commands.create("d", 16 * kGiB));
  const std::string block = Random(1).bytes(kBlockSize);
  for (uint64_t leaf = 0; leaf < kLeaves; ++leaf)
    must(must(world.device(0, "d"))->write(leaf * 4 * kMiB, block));
  for (int i = 0; i < 10; ++i) {
    must(must(world.device(0, "d"))->write(0, block));
    must(world.disks(0).snapshots.take(Lines{fmt::format("d@{}", i)}));
  }
  world.detach_all();

  size_t calls = 0;
  world.on_event = [&](const SimCluster::Event& event) {
    calls += event.to == SimCluster::kMetastore ? 1 : 0;
    return CallFate::kArrives;
  };
  const blockdev::Seams seams = world.cluster(1).seams();
  bool has_walked = false;
  size_t rests_in_walk = 0;
  const auto watch_pins = [&](uint64_t, bool may_wait) {
    if (may_wait) CHECK(blockdev::PinWatch(seams.gc.guards()).take_pinned().empty());
    has_walked = has_walked || !may_wait;
    rests_in_walk += has_walked && may_wait ? 1 : 0;
    return Status();
  };
  const ScrubReport report =
      must(scrub_with(world.maps(1), seams, watch_pins, ScrubStart::kBeginning));
  CHECK(report.damage.empty());
  CHECK(report.checked == (kLeaves + 9) * kBlockSize);
  CHECK(rests_in_walk == 1);
  CHECK(calls < kLeaves + 200);
}

}  // namespace
}  // namespace vdisk::test::scrubbing
