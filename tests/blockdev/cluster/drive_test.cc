// A cluster whose drives fail together, or come back at the worst moment.
#include <cerrno>

#include "tests/support/cluster_disk_fixture.h"

namespace vdisk::test::cluster_disk {
namespace {

// A cluster in which twelve blocks have been acknowledged, but not flushed.
struct UnflushedFixture : ClusterDiskFixture {
  explicit UnflushedFixture(size_t nodes = 3) : ClusterDiskFixture(nodes) {
    must(write(0, 0, 12));
    path = only_group_path();
  }

  void set_hooks_everywhere(const SimFileSystem::Hooks& hooks) {
    for (size_t node = 0; node < world.size(); ++node) world.files(node).set_hooks(hooks);
  }
  static SimFileSystem::Hooks failing_syncs() {
    SimFileSystem::Hooks hooks;
    hooks.before_sync = [](const std::string& file) {
      return contains(file, "/groups/") ? SyncFate::kFails : SyncFate::kWorks;
    };
    return hooks;
  }
  static SimFileSystem::Hooks read_only(SimFileSystem::Hooks hooks = SimFileSystem::Hooks()) {
    hooks.refuse = [](SimFileSystem::Call call, const std::string&) {
      return call == SimFileSystem::Call::kChange ? EROFS : 0;
    };
    return hooks;
  }
  void cut_copies_short() {
    for (size_t node = 0; node < world.size(); ++node) {
      must(must(world.files(node).open(path, OpenMode::kWrite))
               ->truncate(extentstore::offset_of({2})));
    }
  }
  void restart_all() {
    for (size_t node = 0; node < world.size(); ++node) world.crash(node, Loss::kProcess);
    for (size_t node = 0; node < world.size(); ++node) world.restart(node);
  }

  std::string path;
};

TEST_CASE("failed sync: in a cluster, writes lost on every copy are an error for the next owner") {
  const auto [nodes, next, has_metadata] = GENERATE(table<size_t, size_t, bool>(
      {{3, 0, true}, {3, 2, true}, {3, 0, false}, {1, 0, true}, {1, 0, false}}));
  const bool is_lost = GENERATE(false, true);
  CAPTURE(nodes, next, has_metadata, is_lost);
  UnflushedFixture fixture(nodes);
  fixture.set_hooks_everywhere(UnflushedFixture::failing_syncs());
  fixture.world.on_event = [has_metadata = has_metadata](const SimCluster::Event& event) {
    return has_metadata || event.to != SimCluster::kMetastore ? Fate::kArrives : Fate::kRequestLost;
  };
  // A checkpoint meets the failure, so no guest hears of it.
  fixture.world.disks(0).open.checkpoint_all(false);
  fixture.world.on_event = {};
  REQUIRE(fixture.world.disks(next).reports.problems().size() == 1);
  CHECK(
      contains(fixture.world.disks(next).reports.problems()[0], "may have lost unflushed writes"));
  fixture.restart_all();

  if (!is_lost) {
    must(fixture.model.check(fixture.at(next)));
    must(fixture.at(next).flush());
    CHECK(fixture.world.disks(0).reports.problems().empty());
    return;
  }
  fixture.cut_copies_short();
  CHECK(read_bytes(fixture.at(next), 0, 1).is(Code::kIo));
  fixture.world.detach_all();
  CHECK(contains(fixture.world.disks(0).reports.problems().at(0), "has lost unflushed writes"));
  for (int again = 0; again < 2; ++again) CHECK(fixture.at(0).flush().is(Code::kIo));
  fixture.world.detach_all();
  CHECK(fixture.world.disks(next).reports.problems().empty());
  must(fixture.at(next).flush());
}

TEST_CASE("failed sync: in a cluster, it lasts until the client that had the error has left") {
  UnflushedFixture fixture;
  fixture.set_hooks_everywhere(UnflushedFixture::failing_syncs());
  fixture.world.disks(0).open.checkpoint_all(false);
  fixture.restart_all();
  fixture.cut_copies_short();
  CHECK(fixture.at(0).flush().is(Code::kIo));
  // Another node takes the disk for a moment, so the owner closes it.
  must(fixture.world.disks(1).snapshots.take(std::vector<std::string>{"d@s"}));
  CHECK(read_bytes(fixture.at(0), 0, 1).is(Code::kIo));
  CHECK(fixture.at(0).flush().is(Code::kIo));
  fixture.world.detach_all();
  must(fixture.at(0).flush());
}

TEST_CASE("cluster data: flushed data is read although every drive has become read-only") {
  UnflushedFixture fixture(GENERATE(1, 3));
  must(fixture.model.flush(fixture.at(0)));
  fixture.restart_all();
  fixture.set_hooks_everywhere(UnflushedFixture::read_only());
  for (size_t node = 0; node < fixture.world.size(); ++node)
    must(fixture.world.drive(node).check_superblock());
  must(fixture.model.check(fixture.at(0)));
}

TEST_CASE("failed sync: a cluster's only copy reports one that no process had heard of") {
  UnflushedFixture fixture(1);
  fixture.restart_all();
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [left = std::make_shared<int>(1)](const std::string& file) {
    return contains(file, "/groups/") && (*left)-- > 0 ? SyncFate::kFails : SyncFate::kWorks;
  };
  fixture.set_hooks_everywhere(hooks);
  CHECK(fixture.at(0).flush().is(Code::kIo));
  fixture.world.drive(0).monitor()->probe_if_due();
  must(fixture.world.drive(0).check_writable());
  CHECK(fixture.at(0).flush().is(Code::kIo));
  CHECK(contains(fixture.world.disks(0).reports.problems().at(0), "has lost unflushed writes"));
}

TEST_CASE("failed sync: copies that only the caches of read-only drives have make no flush") {
  UnflushedFixture fixture;
  fixture.set_hooks_everywhere(UnflushedFixture::read_only(UnflushedFixture::failing_syncs()));
  for (int again = 0; again < 3; ++again) CHECK(!fixture.at(0).flush());

  fixture.set_hooks_everywhere({});
  fixture.world.repair_all();
  must(fixture.model.flush(fixture.at(0)));
  for (size_t node = 0; node < 3; ++node) fixture.world.crash(node, Loss::kPower);
  for (size_t node = 0; node < 3; ++node) fixture.world.restart(node);
  must(fixture.model.check(fixture.at(1)));
}

TEST_CASE(
    "cluster data: repair does not remove the last copy from a drive that has just come back") {
  UnflushedFixture fixture;
  must(fixture.model.flush(fixture.at(0)));
  fixture.world.detach_all();
  for (const size_t node : {0, 2}) fixture.world.crash(node, Loss::kProcess);
  if (GENERATE(false, true)) {
    fixture.world.drive(1).monitor()->note_failure({Code::kIo, "a probe failed"});
  } else {
    // The drive counts as read-only until the repair itself looks for a drive to write to.
    fixture.world.files(1).set_hooks(UnflushedFixture::read_only());
    must(fixture.world.drive(1).check_superblock());
    fixture.world.files(1).set_hooks({});
    REQUIRE(!fixture.world.drive(1).check_writable());
  }
  const blockdev::calls::RepairReplica order{{}, fixture.world.groups().begin()->first};
  best_effort(call_peer(fixture.world.peers(1), SimCluster::id_of(1), order));
  must(fixture.model.check(fixture.at(1)));
}

TEST_CASE("cluster data: a drive that refuses a group after one failed probe is not retired") {
  ClusterDiskFixture fixture;
  const extentstore::Drive& drive = fixture.world.drive(1);
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  fixture.world.files(1).set_hooks(hooks);
  drive.monitor()->note_failure({Code::kIo, "a probe failed"});
  const blockdev::calls::Create order{{}, {1000}, drive.id(), {}, blockdev::SpacePriority::kData};
  CHECK(!call_peer(fixture.world.peers(0), SimCluster::id_of(1), order));
  fixture.world.files(1).set_hooks({});
  CHECK(fixture.world.repair_all().drive_problems.empty());
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
