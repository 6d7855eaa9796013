// Reading and repairing a cluster's replicas.
#include "tests/support/cluster_disk_fixture.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("cluster data: damage is read past and mended, and without a good copy is an error") {
  const bool is_packed = GENERATE(false, true);
  ClusterDiskFixture fixture;
  must(fixture.model.write(fixture.at(0), 0,
                           {1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 35}));
  fixture.world.detach_all();
  if (is_packed) must(fixture.world.space(0).gc(unpaced));
  REQUIRE(fixture.world.groups().size() == 1);
  const auto [id, record] = *fixture.world.groups().begin();
  REQUIRE(record.is_packed == is_packed);
  const std::string path = SimCluster::path_of(id);
  const auto content = [&](size_t node) {
    return must(read_file(fixture.world.files(node), path, kMiB));
  };
  const std::string whole = content(0);
  const uint64_t last = whole.size() - 100;

  flip_byte(fixture.world.files(0), path, 600);
  flip_byte(fixture.world.files(1), path, 600);
  flip_byte(fixture.world.files(2), path, last);
  must(fixture.model.check(fixture.at(0)));
  fixture.world.repair_all();
  CHECK(content(0) == whole);
  CHECK(must(fixture.world.space(1).scrub(unpaced)).damage.empty());
  for (size_t node = 0; node < 3; ++node) CHECK(content(node) == whole);

  for (size_t node = 0; node < 3; ++node) flip_byte(fixture.world.files(node), path, last);
  CHECK(!fixture.model.check(fixture.at(0), 17, 1));
  must(fixture.model.check(fixture.at(0), 0, 16));
  CHECK(must(fixture.world.space(1).scrub(unpaced)).damage.size() == 1);
  // A rebuilt replica has every block that is still intact.
  fixture.world.crash(2, Loss::kDrive);
  fixture.world.restart(2);
  CHECK(fixture.world.repair_all().degraded == 0);
  CHECK(content(3).substr(0, last) == whole.substr(0, last));
}

TEST_CASE("cluster data: a rebuild keeps the copy on a failed drive while only that has a block") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  fixture.world.detach_all();
  for (const size_t node : {0, 1}) fixture.damage_record(node, 5);
  fixture.world.add();
  SimFileSystem& failing = fixture.world.files(2);
  must(failing.rename("/drive", "/away"));
  fixture.world.crash(2, Loss::kProcess);
  fixture.world.restart(2);
  CHECK(fixture.world.repair_all().degraded == 1);

  must(fixture.world.files(2).rename("/away", "/drive"));
  fixture.world.crash(2, Loss::kProcess);
  fixture.world.restart(2);
  CHECK(fixture.world.repair_all().degraded == 0);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: a drain leaves no damaged copy in the place of a good one") {
  const size_t damaged = GENERATE(0, 1);
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  fixture.world.detach_all();
  fixture.damage_record(damaged, 5);
  fixture.world.drain(2);
  fixture.world.repair_all();
  REQUIRE(fixture.copies_on(2) == 0);
  fixture.world.crash(1 - damaged, Loss::kDrive);
  must(fixture.model.check(fixture.at(damaged)));
}

TEST_CASE("cluster data: a rebuild has the damaged copy that it read from mended") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  fixture.world.detach_all();
  const std::string path = fixture.only_group_path();
  const auto content = [&](size_t node) {
    return must(read_file(fixture.world.files(node), path, kMiB));
  };
  const std::string whole = content(0);
  fixture.damage_record(0, 3);
  fixture.damage_record(1, 5);
  fixture.world.crash(2, Loss::kDrive);
  fixture.world.restart(2);
  fixture.world.repair_all();
  CHECK((content(0) == whole || content(1) == whole));
}

TEST_CASE("cluster data: a read does not wait for a slow copy") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, kBlocks));
  must(fixture.world.disks(0).snapshots.take(std::vector<std::string>{"d@s"}));
  blockdev::Device& far = fixture.at(fixture.world.add(), "d@s");
  size_t asked_of_slow = 0;
  fixture.world.on_event = [&](const SimCluster::Event& event) {
    asked_of_slow += event.to == fixture.world.slow_node ? 1 : 0;
    return Fate::kArrives;
  };
  for (size_t node = 0; node < 3; ++node) {
    fixture.world.slow_node = node;
    must(fixture.model.check(far));
  }
  fixture.world.on_event = {};
  CHECK(asked_of_slow > 0);
  CHECK(fixture.world.waits == 0);
}

TEST_CASE("cluster data: a read that loses the metadata does not wait once for each of its parts") {
  const bool is_scattered = GENERATE(false, true);
  ClusterDiskFixture fixture;
  for (size_t block = 0; block < kBlocks; block += is_scattered ? 2 : 1)
    must(fixture.write(0, block, 1));
  must(fixture.world.disks(0).snapshots.take(std::vector<std::string>{"d@s"}));
  blockdev::Device& far = fixture.at(fixture.world.add(), "d@s");
  must(fixture.model.check(far));
  // After gc, the scattered read finds its first group gone, and looks all its extents up again.
  if (is_scattered) must(fixture.world.space(0).gc(unpaced));

  int answers = is_scattered ? 1 : 0;
  int time_outs = 0;
  fixture.world.on_event = [&](const SimCluster::Event& event) {
    if (event.to != SimCluster::kMetastore) return Fate::kRequestLost;
    if (answers-- > 0) return Fate::kArrives;
    ++time_outs;
    fixture.world.pass(fixture.world.options.patience);
    return Fate::kRequestLost;
  };
  CHECK(fixture.model.check(far).is(Code::kUnavailable));
  fixture.world.on_event = {};
  CHECK(time_outs == 2);  // The first attempt, and one that uses up the patience.
  must(fixture.model.check(far));
}

TEST_CASE("cluster data: mending takes nothing that cannot be read for damaged") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 16));
  fixture.world.detach_all();
  const std::string path = SimCluster::path_of(fixture.world.groups().begin()->first);
  const std::string whole = must(read_file(fixture.world.files(0), path, kMiB));
  for (const size_t node : {1, 2}) fixture.world.crash(node, Loss::kDrive);
  for (const size_t node : {1, 2}) fixture.world.restart(node);

  const uint64_t bad_from = GENERATE(0, 5 * kBlockSize);
  const uint64_t bad_end = bad_from == 0 ? kMiB : bad_from + 512;
  SimFileSystem::Hooks hooks;
  hooks.before_read = [&](const std::string& file, uint64_t offset, size_t length) {
    return file != path || offset < 512 || offset + length <= bad_from || offset >= bad_end;
  };
  fixture.world.files(0).set_hooks(hooks);
  CHECK(!fixture.model.check(fixture.at(0)));
  fixture.world.repair_all();
  fixture.world.files(0).set_hooks({});
  fixture.world.crash(0, Loss::kProcess);
  fixture.world.restart(0);
  fixture.world.repair_all();
  CHECK(must(read_file(fixture.world.files(0), path, kMiB)) == whole);
  CHECK(must(fixture.world.space(3).scrub(unpaced)).damage.empty());
  fixture.check_everywhere();
}

TEST_CASE("cluster data: a copy is rebuilt on a node that has room for all of it") {
  SimCluster world(0);
  world.options.group_records = 1024;
  world.options.checkpoint_records = 4096;
  for (int node = 0; node < 3; ++node) world.add();
  must(world.disks(0).commands.create("d", 24 * kMiB));
  must(must(world.device(0, "d"))->write(0, Random(1).bytes(24 * kMiB)));
  world.detach_all();
  SimFileSystem::Hooks hooks;
  hooks.space = [] { return FileSystemSpace{73 * kMiB, 10 * kGiB}; };
  world.files(world.add()).set_hooks(hooks);
  world.crash(1, Loss::kDrive);
  world.restart(1);
  CHECK(world.repair_all().degraded == 0);
}

TEST_CASE("cluster data: the groups with the fewest copies are rebuilt first") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 48));
  fixture.world.crash(1, Loss::kProcess);
  must(fixture.write(0, 48, 16));
  fixture.world.detach_all();
  fixture.world.restart(1);
  fixture.world.crash(2, Loss::kDrive);
  fixture.world.restart(2);
  const blockdev::DataHealth before = must(fixture.world.cluster(0).assess());
  REQUIRE(before.one_copy > 0);
  REQUIRE(before.degraded > before.one_copy);
  CHECK(before.repair_bytes > 0);

  fixture.world.drain(1);  // So that every repair is the new node's.
  std::vector<uint64_t> at_risk;
  fixture.world.on_event = [&, is_looking = false](const SimCluster::Event& event) mutable {
    if (event.verb != static_cast<int>(Verb::kRead) || std::exchange(is_looking, true))
      return Fate::kArrives;
    const blockdev::DataHealth now = must(fixture.world.cluster(0).assess());
    if (now.nodes.at(SimCluster::id_of(3)).groups >= before.one_copy)
      at_risk.push_back(now.one_copy);
    is_looking = false;
    return Fate::kArrives;
  };
  must(fixture.world.cluster(3).repair(unpaced));
  REQUIRE(!at_risk.empty());
  CHECK(at_risk.front() == 0);
}

TEST_CASE("cluster data: a drive that fails is retired, and its node carries on") {
  ClusterDiskFixture fixture(4);
  must(fixture.write(0, 0, 30));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  fixture.world.files(0).set_hooks(hooks);
  must(fixture.write(0, 30, 4));
  must(fixture.model.flush(fixture.at(0)));
  must(fixture.write(0, 34, 30));
  must(fixture.model.check(fixture.at(0)));
  CHECK(fixture.world.repair_all().degraded == 0);
  CHECK(fixture.copies_on(0) == 0);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: copies spread over zones, leave a drained node, and even out") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, kBlocks));
  fixture.world.detach_all();
  const size_t groups = fixture.world.groups().size();
  const size_t added = fixture.world.add();
  fixture.world.drain(1);
  fixture.world.repair_all();
  CHECK(fixture.copies_on(1) == 0);
  CHECK(fixture.copies_on(added) == groups);
  CHECK(must(fixture.world.files(1).list("/drive/groups")).empty());

  for (const size_t node : {size_t{0}, size_t{2}, added}) {
    SimFileSystem::Hooks hooks;
    hooks.space = [node] { return FileSystemSpace{(node == 2 ? 5 : 99) * kGiB, 100 * kGiB}; };
    fixture.world.files(node).set_hooks(hooks);
  }
  const size_t empty = fixture.world.add();
  SimFileSystem::Hooks roomy;
  roomy.space = [] { return FileSystemSpace{100 * kGiB, 100 * kGiB}; };
  fixture.world.files(empty).set_hooks(roomy);
  fixture.world.repair_all();
  CHECK(fixture.copies_on(2) == 0);
  CHECK(fixture.copies_on(empty) == groups);
  fixture.check_everywhere();

  SimCluster zoned(0);
  for (const char* zone : {"a", "a", "a", "b", "b"}) zoned.add(zone);
  must(zoned.disks(0).commands.create("d", kMiB));
  must(must(zoned.device(0, "d"))->write(0, Random(1).bytes(kMiB)));
  zoned.detach_all();
  zoned.add("c");
  zoned.repair_all();
  for (const auto& [id, record] : zoned.groups()) {
    std::set<uint64_t> zones;
    for (const vdiskmap::Replica& replica : record.replicas)
      zones.insert(std::string_view("aaabbc").at(replica.node.value - 1));
    CHECK(zones.size() == 3);
  }
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
