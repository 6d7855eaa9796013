// Work that must not grow with the number of disks, snapshots or extent groups.
#include "blockdev/cluster/cluster_owner_protocol.h"
#include "tests/support/cluster_disk_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test::cluster_disk {
namespace {

using blockdev::ClusterOwnerProtocol;

// Node 0 has written to many disks, and has died with them open.
struct DeadOwnerFixture {
  static constexpr size_t kDisks = 20;

  DeadOwnerFixture() {
    for (size_t i = 0; i < kDisks; ++i) {
      const std::string& name = names.emplace_back(fmt::format("d{}", i));
      must(world.disks(0).commands.create(name, kBlockSize));
      must(must(world.device(0, name))->write(0, name));
    }
    world.crash(0, Loss::kProcess);
    world.pass(world.options.absence + 1s);
  }

  std::vector<vdiskmap::DiskRecord> records() {
    std::vector<vdiskmap::DiskRecord> all;
    must(vdiskmap::Maps(world.metastore().truth(), 0).disks.for_each([&](const auto& disk) {
      all.push_back(disk);
      return Status();
    }));
    return all;
  }

  SimCluster world{3};
  std::vector<std::string> names;
};

// How many calls the node makes to the metastore while `work` runs.
size_t count_metastore_calls(SimCluster& world, size_t node, const std::function<void()>& work) {
  size_t calls = 0;
  world.on_event = [&](const SimCluster::Event& event) {
    calls += event.from == node && event.to == SimCluster::kMetastore ? 1 : 0;
    return Fate::kArrives;
  };
  work();
  world.on_event = {};
  return calls;
}

TEST_CASE_METHOD(DeadOwnerFixture,
                 "cluster scale: a dead node's disks share one wait for its leases") {
  const auto command = GENERATE(as<std::string>(), "df", "gc", "scrub", "snapshot", "none");
  CAPTURE(command);
  const auto began = world.clock().since_boot();
  world.on_event = [&](const SimCluster::Event& event) {
    // The next owner of a released disk would serve it at once.
    if (event.to == SimCluster::kMetastore &&
        world.clock().since_boot() < began + ClusterOwnerProtocol::kLease) {
      REQUIRE(std::ranges::count(records(), vdiskmap::Tenure::kHeld,
                                 &vdiskmap::DiskRecord::tenure) == kDisks);
    }
    return Fate::kArrives;
  };
  if (command == "df") must(world.space(1).usage("", unpaced));
  if (command == "gc") must(world.space(1).gc(unpaced));
  if (command == "scrub") must(world.space(1).scrub(unpaced));
  if (command == "none") must(world.cluster(1).repair(unpaced));
  if (command == "snapshot") {
    std::vector<std::string> refs = names;
    for (std::string& ref : refs) ref += "@s";
    must(world.disks(1).snapshots.take(refs));
  }
  world.on_event = {};
  CHECK(world.clock().since_boot() - began < 2 * ClusterOwnerProtocol::kLeaseWait);
  for (const vdiskmap::DiskRecord& disk : records()) {
    CHECK((disk.tenure == vdiskmap::Tenure::kFree && disk.content.journal.empty()));
    CHECK(must(read_bytes(*must(world.device(2, disk.name)), 0, disk.name.size())) == disk.name);
  }
}

TEST_CASE_METHOD(DeadOwnerFixture,
                 "cluster scale: a disk that is taken without the wait serves nobody early") {
  const bool is_command = GENERATE(false, true);
  const auto began = world.clock().since_boot();
  blockdev::OpenDisks::Handle handle(world.disks(1).open, records().front().id);
  blockdev::Disk& disk = *must(handle.take(blockdev::Takeover::kIfAbandoned));
  REQUIRE(world.clock().since_boot() == began);
  if (is_command) must(handle.disk(blockdev::Takeover::kForce));
  if (!is_command) must(read_bytes(disk, 0, 1));
  CHECK(world.clock().since_boot() >= began + ClusterOwnerProtocol::kLeaseWait);
}

TEST_CASE_METHOD(DeadOwnerFixture, "cluster scale: the survivors start on different disks") {
  const auto first_taken_by = [&](size_t node) {
    std::string first;
    world.on_event = [&](const SimCluster::Event& event) {
      if (!event.changed_key.starts_with(vdiskmap::keys::kDisks)) return Fate::kArrives;
      if (first.empty()) first = event.changed_key;
      return Fate::kRequestLost;
    };
    best_effort(world.cluster(node).repair(unpaced));
    world.on_event = {};
    return first;
  };
  CHECK(first_taken_by(1) == vdiskmap::keys::of(records().front().id));
  CHECK(first_taken_by(2) == vdiskmap::keys::of(records().at(kDisks / 2).id));
}

TEST_CASE("cluster scale: a list takes two scans, however many disks there are") {
  SimCluster world(1);
  for (int i = 0; i < 20; ++i) {
    must(world.disks(0).commands.create(fmt::format("d{:02}", i), kBlockSize));
    for (int left = i % 3; left > 0; --left)
      must(world.disks(0).snapshots.take(std::vector{fmt::format("d{:02}@s{}", i, left)}));
  }
  std::vector<blockdev::Info> disks;
  CHECK(count_metastore_calls(world, 0, [&] { disks = must(world.disks(0).reports.list()); }) == 2);
  REQUIRE(disks.size() == 20);
  for (size_t i = 0; i < disks.size(); ++i) REQUIRE(disks[i].snapshots.size() == i % 3);
  CHECK(disks[2].snapshots.front().name == "d02@s2");
  CHECK(count_metastore_calls(world, 0, [&] { must(world.disks(0).maintenance.sweep()); }) < 10);
}

TEST_CASE("cluster scale: a healthy cluster's groups are seldom scanned, whatever gc does") {
  constexpr size_t kGroups = 1500;
  ClusterDiskFixture fixture(4);
  SimCluster& world = fixture.world;
  must(fixture.write(1, 0, kBlocks));
  world.detach_all();
  // These have no files, and so are kept off node 0, which is the only one to repair.
  blockdev::Replicas replicas;
  for (size_t node = 1; node < 4; ++node)
    replicas.push_back({SimCluster::id_of(node), world.drive(node).id()});
  std::vector<GroupId> groups;
  while (groups.size() < kGroups) {
    groups.push_back(must(world.maps(1).groups.add(replicas, {}, false)));
    must(world.maps(1).groups.seal(groups.back(), 1));
  }
  // The search for orphaned disks takes one call, and a scan of the groups takes three.
  const auto scans = [&](const std::function<void()>& work) {
    return count_metastore_calls(world, 0, work) >= 3;
  };
  const auto repair = [&] { must(world.cluster(0).repair(unpaced)); };
  const auto status = [&] { must(world.cluster(0).assess_cheaply()); };
  world.pass(1min);
  REQUIRE(scans(repair));
  REQUIRE(scans(status));
  for (int second = 0; second < 25; ++second) {
    world.pass(1s);
    must(fixture.write(1, 0, 8));
    world.detach_all();
    must(world.maps(1).groups.remove(groups.at(second)));
    if (second == 0) must(world.cluster(1).seams().groups.create_packed());
    REQUIRE(!scans(repair));
    if (second < 5) REQUIRE(!scans(status));
  }
  world.pass(10s);
  CHECK(scans(repair));
  world.pass(11s);
  CHECK(!scans(repair));

  SECTION("a node goes down") {
    status();
    world.crash(3, Loss::kProcess);
    world.pass(1s);
    CHECK(must(world.cluster(0).assess_cheaply()).degraded > kGroups / 2);
    CHECK(scans(repair));
  }
  SECTION("a node requests a scan") {
    status();
    must(call_peer(world.peers(1), SimCluster::id_of(0), blockdev::calls::RequestScan()));
    CHECK(scans(status));
    CHECK(scans(repair));
  }
  SECTION("a node does not know that call") {
    world.on_event = [](const SimCluster::Event& event) {
      return event.verb == static_cast<int>(Verb::kRequestScan) ? Fate::kRequestLost
                                                                : Fate::kArrives;
    };
    world.pass(1min);
    repair();
    world.pass(11s);
    CHECK(scans(repair));
  }
}

TEST_CASE("cluster scale: a group that is sealed without a replica has it rebuilt at once") {
  ClusterDiskFixture fixture;
  SimCluster& world = fixture.world;
  must(fixture.write(0, 0, 4));
  const auto repair_everywhere = [&] {
    for (size_t node = 0; node < 3; ++node) must(world.cluster(node).repair(unpaced));
  };
  repair_everywhere();
  world.on_event = [](const SimCluster::Event& event) {
    return event.to == 2 && event.verb == static_cast<int>(Verb::kClose) ? Fate::kRequestLost
                                                                         : Fate::kArrives;
  };
  world.detach_all();
  world.on_event = {};
  REQUIRE(must(world.cluster(0).assess()).degraded == 1);
  world.pass(2s);
  repair_everywhere();
  CHECK(must(world.cluster(0).assess()).degraded == 0);
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
