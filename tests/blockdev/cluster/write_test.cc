// Writing and sealing a cluster's replicas.
#include "tests/support/cluster_disk_fixture.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("cluster data: a group is sealed at its longest copy, and the others are made as long") {
  for (const uint64_t seed : seeds(12)) {
    ClusterDiskFixture fixture(3, seed);
    must(fixture.write(0, 0, 4));
    must(fixture.model.flush(fixture.at(0)));
    must(fixture.write(0, 4, 12));
    const size_t rebooted = 1 + seed % 2;
    fixture.world.crash(rebooted, Loss::kPower);
    fixture.world.restart(rebooted);
    fixture.world.crash(0, Loss::kDrive);
    must(fixture.model.check(fixture.at(rebooted)));
    fixture.world.detach_all();

    // Only the replica that had been short is left.
    fixture.world.crash(3 - rebooted, Loss::kProcess);
    must(fixture.model.check(fixture.at(rebooted)));
  }
}

TEST_CASE("cluster data: a seal does not pass over a longer copy that cannot be written to") {
  const int number = GENERATE(EMFILE, EROFS);
  for (const uint64_t seed : seeds(4)) {
    CAPTURE(number, seed);
    ClusterDiskFixture fixture(3, seed);
    must(fixture.write(0, 0, 12));
    fixture.world.crash(1, Loss::kPower);
    fixture.world.restart(1);
    fixture.world.crash(2, Loss::kProcess);
    fixture.world.restart(2);
    fixture.world.add();
    fixture.world.crash(0, Loss::kDrive);
    fixture.world.backdate_silence(0, std::chrono::hours(1));
    SimFileSystem::Hooks hooks;
    hooks.refuse = [number](SimFileSystem::Call call, const std::string&) {
      const auto refused =
          number == EROFS ? SimFileSystem::Call::kChange : SimFileSystem::Call::kOpen;
      return call == refused ? number : 0;
    };
    fixture.world.files(2).set_hooks(hooks);
    const Status meanwhile = fixture.model.check(fixture.at(1));
    CHECK((meanwhile || (number == EMFILE && meanwhile.is(Code::kIo))));
    fixture.world.files(2).set_hooks({});
    must(fixture.model.check(fixture.at(1)));
  }
}

TEST_CASE("cluster data: a copy that may be short is not taken alone while another may come back") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  fixture.world.crash(1, Loss::kPower);
  fixture.world.restart(1);
  fixture.world.add();
  fixture.world.crash(0, Loss::kProcess);
  fixture.world.set_silent(2, true);
  CHECK(fixture.model.check(fixture.at(1)).is(Code::kIo));
  fixture.world.set_silent(2, false);
  must(fixture.model.check(fixture.at(1)));
}

TEST_CASE("cluster data: nothing is acknowledged on one copy") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 4));
  fixture.world.crash(1, Loss::kProcess);
  must(fixture.write(0, 4, 4));
  fixture.world.crash(2, Loss::kProcess);
  CHECK(fixture.write(0, 8, 4).is(Code::kIo));
  CHECK(fixture.write(0, 12, 4).is(Code::kIo));
  fixture.world.restart(1);
  must(fixture.write(0, 16, 4));
  fixture.world.restart(2);
  fixture.world.crash(0, Loss::kDrive);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: a flush makes every copy durable") {
  const size_t spared = GENERATE(0, 1, 2);
  for (const uint64_t seed : seeds(4)) {
    CAPTURE(spared, seed);
    ClusterDiskFixture fixture(3, seed);
    must(fixture.write(0, 0, 12));
    must(fixture.model.flush(fixture.at(0)));
    for (size_t node = 0; node < 3; ++node)
      fixture.world.crash(node, node == spared ? Loss::kPower : Loss::kDrive);
    for (size_t node = 0; node < 3; ++node) fixture.world.restart(node);
    must(fixture.model.check(fixture.at(spared)));
  }
}

TEST_CASE("cluster data: a drive that hangs holds up writes only once, even the owner's") {
  const size_t hung = GENERATE(0, 2);
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 4));
  fixture.world.hung_drive = hung;
  for (int round = 0; round < 20; ++round) {
    must(fixture.write(0, 0, 16));
    fixture.world.disks(0).maintenance.tick();
  }
  CHECK(fixture.world.time_outs == 1);
  must(fixture.model.check(fixture.at(0)));
  fixture.world.hung_drive.reset();
  fixture.world.detach_all();
  CHECK(fixture.world.repair_all().degraded == 0);
}

TEST_CASE("cluster data: the room that a replica keeps holds for any number of disks and owners") {
  constexpr uint64_t kCapacity = 64 * kMiB;
  constexpr size_t kDisks = 24;
  const size_t owners = GENERATE(1, 3);
  const size_t small_drives = GENERATE(1, 2);
  CAPTURE(owners, small_drives);
  blockdev::Options options = small_options().blockdev;
  options.group_records = 256;
  options.checkpoint_records = 4096;
  SimCluster world(3, 1, options);
  const auto name = [](size_t disk) { return fmt::format("d{}", disk); };
  const auto device = [&](size_t disk) { return must(world.device(disk % owners, name(disk))); };
  for (size_t disk = 0; disk < kDisks; ++disk) {
    must(world.disks(0).commands.create(name(disk), kMiB));
    must(device(disk)->write(0, stamped_block(disk + 1)));
  }
  // Of 9 MiB, 4 are kept for metadata, 1 for gc and 2 for trims.
  const auto free_on = [&](size_t node) {
    uint64_t free = 9 * kMiB;
    for (const std::string& file : must(world.files(node).list("/drive/groups")))
      free -= std::min(free, must(world.files(node).info("/drive/groups/" + file)).size);
    return free;
  };
  for (size_t node = 3 - small_drives; node < 3; ++node) {
    SimFileSystem::Hooks hooks;
    hooks.space = [&, node] { return FileSystemSpace{free_on(node), kCapacity}; };
    world.files(node).set_hooks(hooks);
  }
  for (size_t node = 0; node < 3; ++node) world.cluster(node).tick();

  const std::string data = Random(1).bytes(kMiB / 2);
  size_t refused = 0;
  for (size_t disk = 0; disk < kDisks; ++disk) {
    const Status written = device(disk)->write(kMiB / 2, data);
    if (!written.is(Code::kNoSpace)) must(Status(written));
    refused += written ? 0 : 1;
  }
  CHECK((refused > 0) == (small_drives == 2));
  CHECK(free_on(2) > 6 * kMiB + kMiB / 2);
  for (size_t disk = 0; disk < kDisks; ++disk) {
    std::string block(kBlockSize, '\0');
    must(device(disk)->read(0, block));
    CHECK((block == stamped_block(disk + 1)));
    must(device(disk)->zero(0, kMiB));
  }
  world.detach_all();
  for (size_t node = 0; node < 3; ++node) world.files(node).set_hooks({});
}

TEST_CASE("cluster data: a shortage retires no drive, and a read-only one is named and read") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 30));
  const auto refuse = [&](int number) {
    SimFileSystem::Hooks hooks;
    hooks.refuse = [number](SimFileSystem::Call call, const std::string&) {
      return call == SimFileSystem::Call::kChange ? number : 0;
    };
    fixture.world.files(1).set_hooks(hooks);
    must(fixture.write(0, 0, 30));
    return must(fixture.world.cluster(2).assess()).drive_problems;
  };
  CHECK(refuse(EMFILE).empty());
  CHECK(refuse(ENOMEM).empty());
  const auto problems = refuse(EROFS);
  REQUIRE(problems.size() == 1);
  CHECK(contains(problems[0], "node '1': drive '/drive' is read-only"));
  CHECK(must(fixture.world.cluster(2).assess()).nodes.at(SimCluster::id_of(1)).groups > 0);
  fixture.world.files(1).set_hooks({});
  const blockdev::DataHealth after = fixture.world.repair_all();
  CHECK((after.drive_problems.empty() && after.degraded == 0));
  fixture.check_everywhere();
}

TEST_CASE("cluster data: sealing mends a damaged copy before it counts it") {
  const auto cause = GENERATE(as<std::string>(), "detach", "lost owner", "lost replica");
  CAPTURE(cause);
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  must(fixture.model.flush(fixture.at(0)));
  fixture.damage_record(1, 5);
  if (cause != "detach") fixture.world.crash(cause == "lost owner" ? 0 : 2, Loss::kDrive);
  if (cause == "lost owner") must(fixture.model.check(fixture.at(2), 0, 1));
  fixture.world.detach_all();

  for (const size_t node : {0, 2}) fixture.world.crash(node, Loss::kDrive);
  must(fixture.model.check(fixture.at(1)));
}

TEST_CASE("cluster data: sealing keeps a silent copy that may be the only one to have a block") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 12));
  must(fixture.model.flush(fixture.at(0)));
  for (const size_t node : {0, 1}) fixture.damage_record(node, 5);
  fixture.damage_record(1, 9);
  fixture.world.crash(2, Loss::kProcess);
  must(fixture.write(0, 20, 2));
  fixture.world.detach_all();
  SECTION("the node comes back") {
    CHECK(fixture.world.repair_all().damaged_copies > 0);
    fixture.world.restart(2);
    CHECK(fixture.world.repair_all().damaged_copies == 0);
    fixture.world.crash(2, Loss::kDrive);
    must(fixture.model.check(fixture.at(0)));
  }
  SECTION("the other blocks are mended meanwhile") {
    fixture.world.crash(0, Loss::kDrive);
    must(fixture.model.check(fixture.at(1), 6, 6));
  }
}

TEST_CASE("cluster data: gc gives up no data for a copy that was damaged as it was made") {
  ClusterDiskFixture fixture;
  must(fixture.model.write(fixture.at(0), 0,
                           {1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29}));
  fixture.world.detach_all();
  bool is_damaged = false;
  fixture.world.on_event = [&](const SimCluster::Event& event) {
    if (event.verb != static_cast<int>(Verb::kRepairReplica) || is_damaged) return Fate::kArrives;
    const auto [id, record] = *fixture.world.groups().rbegin();
    is_damaged = record.is_packed;
    if (is_damaged) flip_byte(fixture.world.files(0), SimCluster::path_of(id), 600);
    return Fate::kArrives;
  };
  CHECK(fixture.world.space(0).gc(unpaced).is(Code::kCorrupt));
  fixture.world.on_event = {};
  REQUIRE(is_damaged);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: a copy whose sync failed does not pass for durable after a restart") {
  for (const uint64_t seed : seeds(4)) {
    CAPTURE(seed);
    ClusterDiskFixture fixture(3, seed);
    must(fixture.write(0, 0, 12));
    fixture.world.crash(2, Loss::kDrive);
    SimFileSystem::Hooks hooks;
    hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
    fixture.world.files(1).set_hooks(hooks);
    // Node 1 restarts after it has failed to close its replica, and is then asked to build one.
    fixture.world.on_event = [&, is_closed = false](const SimCluster::Event& event) mutable {
      if (event.to != 1) return Fate::kArrives;
      if (is_closed && event.verb == static_cast<int>(Verb::kReport)) {
        is_closed = false;
        fixture.world.crash(1, Loss::kProcess);
        fixture.world.restart(1);
        fixture.world.files(1).honours_drops = true;
      }
      is_closed = is_closed || event.verb == static_cast<int>(Verb::kClose);
      return Fate::kArrives;
    };
    must(fixture.model.flush(fixture.at(0)));
    fixture.world.on_event = {};

    fixture.world.crash(0, Loss::kDrive);
    fixture.world.crash(1, Loss::kPower);
    for (size_t node = 0; node < 3; ++node) fixture.world.restart(node);
    must(fixture.model.check(fixture.at(1)));
  }
}

TEST_CASE("cluster data: a flush fails if every copy has lost writes that were acknowledged") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 18));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  fixture.world.files(0).set_hooks(hooks);
  for (const size_t node : {1, 2}) {
    fixture.world.crash(node, Loss::kPower);
    fixture.world.restart(node);
  }
  const std::string path = fixture.only_group_path();
  for (const size_t node : {1, 2})
    must(must(fixture.world.files(node).open(path, OpenMode::kWrite))
             ->truncate(extentstore::offset_of({2})));
  CHECK(fixture.at(0).flush().is(Code::kIo));
  CHECK(fixture.at(0).flush().is(Code::kIo));
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
