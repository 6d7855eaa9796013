// A cluster whose drives fail together, or come back at the worst moment.
#include <cerrno>

#include "tests/support/cluster_scene.h"

namespace vdisk::test::scene {
namespace {

// A cluster in which twelve blocks have been acknowledged, but not flushed.
struct UnflushedScene : Scene {
  explicit UnflushedScene(size_t nodes = 3) : Scene(nodes) {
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
    for (size_t node = 0; node < world.size(); ++node) world.strike(node, Loss::kProcess);
    for (size_t node = 0; node < world.size(); ++node) world.restart(node);
  }

  std::string path;
};

TEST_CASE("failed sync: in a cluster, writes lost on every copy are an error for the next owner") {
  const auto [nodes, next, has_metadata] = GENERATE(table<size_t, size_t, bool>(
      {{3, 0, true}, {3, 2, true}, {3, 0, false}, {1, 0, true}, {1, 0, false}}));
  const bool is_lost = GENERATE(false, true);
  CAPTURE(nodes, next, has_metadata, is_lost);
  UnflushedScene scene(nodes);
  scene.set_hooks_everywhere(UnflushedScene::failing_syncs());
  scene.world.on_event = [has_metadata = has_metadata](const SimCluster::Event& event) {
    return has_metadata || event.to != SimCluster::kMetastore ? Fate::kArrives : Fate::kRequestLost;
  };
  // A checkpoint meets the failure, so no guest hears of it.
  scene.world.disks(0).open.checkpoint_all(false);
  scene.world.on_event = {};
  REQUIRE(scene.world.disks(next).reports.problems().size() == 1);
  CHECK(contains(scene.world.disks(next).reports.problems()[0], "may have lost unflushed writes"));
  scene.restart_all();

  if (!is_lost) {
    must(scene.model.check(scene.at(next)));
    must(scene.at(next).flush());
    CHECK(scene.world.disks(0).reports.problems().empty());
    return;
  }
  scene.cut_copies_short();
  CHECK(read_bytes(scene.at(next), 0, 1).is(Code::kIo));
  scene.world.detach_all();
  CHECK(contains(scene.world.disks(0).reports.problems().at(0), "has lost unflushed writes"));
  for (int again = 0; again < 2; ++again) CHECK(scene.at(0).flush().is(Code::kIo));
  scene.world.detach_all();
  CHECK(scene.world.disks(next).reports.problems().empty());
  must(scene.at(next).flush());
}

TEST_CASE("failed sync: in a cluster, it lasts until the client that had the error has left") {
  UnflushedScene scene;
  scene.set_hooks_everywhere(UnflushedScene::failing_syncs());
  scene.world.disks(0).open.checkpoint_all(false);
  scene.restart_all();
  scene.cut_copies_short();
  CHECK(scene.at(0).flush().is(Code::kIo));
  // Another node takes the disk for a moment, so the owner closes it.
  must(scene.world.disks(1).snapshots.take(std::vector<std::string>{"d@s"}));
  CHECK(read_bytes(scene.at(0), 0, 1).is(Code::kIo));
  CHECK(scene.at(0).flush().is(Code::kIo));
  scene.world.detach_all();
  must(scene.at(0).flush());
}

TEST_CASE("cluster data: flushed data is read although every drive has become read-only") {
  UnflushedScene scene(GENERATE(1, 3));
  must(scene.model.flush(scene.at(0)));
  scene.restart_all();
  scene.set_hooks_everywhere(UnflushedScene::read_only());
  for (size_t node = 0; node < scene.world.size(); ++node)
    must(scene.world.drive(node).check_superblock());
  must(scene.model.check(scene.at(0)));
}

TEST_CASE("failed sync: a cluster's only copy reports one that no process had heard of") {
  UnflushedScene scene(1);
  scene.restart_all();
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [left = std::make_shared<int>(1)](const std::string& file) {
    return contains(file, "/groups/") && (*left)-- > 0 ? SyncFate::kFails : SyncFate::kWorks;
  };
  scene.set_hooks_everywhere(hooks);
  CHECK(scene.at(0).flush().is(Code::kIo));
  scene.world.drive(0).monitor()->probe_if_due();
  must(scene.world.drive(0).check_writable());
  CHECK(scene.at(0).flush().is(Code::kIo));
  CHECK(contains(scene.world.disks(0).reports.problems().at(0), "has lost unflushed writes"));
}

TEST_CASE("failed sync: copies that only the caches of read-only drives have make no flush") {
  UnflushedScene scene;
  scene.set_hooks_everywhere(UnflushedScene::read_only(UnflushedScene::failing_syncs()));
  for (int again = 0; again < 3; ++again) CHECK(!scene.at(0).flush());

  scene.set_hooks_everywhere({});
  scene.world.heal();
  must(scene.model.flush(scene.at(0)));
  for (size_t node = 0; node < 3; ++node) scene.world.strike(node, Loss::kPower);
  for (size_t node = 0; node < 3; ++node) scene.world.restart(node);
  must(scene.model.check(scene.at(1)));
}

TEST_CASE(
    "cluster data: repair does not remove the last copy from a drive that has just come back") {
  UnflushedScene scene;
  must(scene.model.flush(scene.at(0)));
  scene.world.detach_all();
  for (const size_t node : {0, 2}) scene.world.strike(node, Loss::kProcess);
  if (GENERATE(false, true)) {
    scene.world.drive(1).monitor()->note_failure({Code::kIo, "a probe failed"});
  } else {
    // The drive counts as read-only until the repair itself looks for a drive to write to.
    scene.world.files(1).set_hooks(UnflushedScene::read_only());
    must(scene.world.drive(1).check_superblock());
    scene.world.files(1).set_hooks({});
    REQUIRE(!scene.world.drive(1).check_writable());
  }
  const blockdev::calls::RepairReplica order{{}, scene.world.groups().begin()->first};
  best_effort(call_peer(scene.world.peers(1), SimCluster::id_of(1), order));
  must(scene.model.check(scene.at(1)));
}

TEST_CASE("cluster data: a drive that refuses a group after one failed probe is not retired") {
  Scene scene;
  const extentstore::Drive& drive = scene.world.drive(1);
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  scene.world.files(1).set_hooks(hooks);
  drive.monitor()->note_failure({Code::kIo, "a probe failed"});
  const blockdev::calls::Create order{{}, {1000}, drive.id(), {}, blockdev::SpacePriority::kData};
  CHECK(!call_peer(scene.world.peers(0), SimCluster::id_of(1), order));
  scene.world.files(1).set_hooks({});
  CHECK(scene.world.heal().drive_problems.empty());
}

}  // namespace
}  // namespace vdisk::test::scene
