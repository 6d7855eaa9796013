// gc in a cluster whose nodes are down or cut off.
#include "tests/support/cluster_scene.h"
#include "vdiskmap/keys.h"

namespace vdisk::test::scene {
namespace {

TEST_CASE("cluster data: gc loses nothing to a node that is cut off at any step of its work") {
  const auto work =
      GENERATE(as<std::string>(), "checkpoint", "snapshot", "clone", "rollback", "gc", "dedup");
  for (int step = 0;; ++step) {
    CAPTURE(work, step);
    Scene scene;
    blockdev::Disks& disks = scene.world.disks(0);
    must(scene.write(0, 0, 40));
    must(disks.snapshots.take(std::vector<std::string>{"d@old"}));
    const BlockModel old = scene.model;
    must(disks.commands.create("twin", kBlocks * kBlockSize));
    BlockModel twin(kBlocks);
    must(twin.write(scene.at(0, "twin"), 0, {1, 2, 3, 4, 5, 6, 7, 8}));
    must(scene.write(0, 0, 18));
    scene.world.detach(0, "twin");
    if (work == "rollback") scene.world.detach(0, "d");

    const auto has_run = scene.pause_at(step, [&] {
      // The data that the paused work has read goes out of use.
      if (work != "checkpoint") best_effort(scene.world.disks(1).commands.remove("d@old", false));
      if (work == "snapshot") must(scene.write(1, 0, 40));
      scene.world.detach(1, "d");
      const auto collected = scene.world.space(1).gc(unpaced);

      if (!collected.is(Code::kRefused)) must(Result(collected));
    });
    const BlockModel before = scene.model;
    Status done;
    if (work == "checkpoint") disks.open.checkpoint_all(false);
    if (work == "snapshot") done = disks.snapshots.take(std::vector<std::string>{"d@new"});
    if (work == "clone") done = disks.commands.clone("d@old", "copy");
    if (work == "rollback") done = disks.commands.rollback("d@old");
    if (work == "gc") best_effort(scene.world.space(0).gc(unpaced));
    if (work == "dedup") best_effort(scene.world.space(0).dedup(unpaced));
    scene.world.on_event = {};
    if (!*has_run) break;

    scene.world.detach_all();
    if (work == "rollback" && done) scene.model = old;
    if (work == "clone" && done) must(old.check(scene.at(2, "copy")));
    if (work == "snapshot" && done && !before.check(scene.at(2, "d@new")))
      must(scene.model.check(scene.at(2, "d@new")));
    must(twin.check(scene.at(2, "twin")));
    scene.check_everywhere();
    CHECK(must(scene.world.space(2).scrub(unpaced)).damage.empty());
    if (work == "gc" || work == "dedup") step += step % 3;
  }
}

TEST_CASE("cluster data: gc goes on without a node that has long been dead, which then sweeps") {
  Scene scene;
  must(scene.write(0, 0, 40));
  scene.world.strike(0, Loss::kProcess);
  scene.world.pass(2s);
  CHECK(scene.world.space(1).keep_up(unpaced).is(Code::kBusy));
  must(scene.world.disks(1).commands.remove("d", false));
  must(scene.world.space(1).gc(unpaced));
  CHECK(scene.world.groups().empty());
  scene.world.restart(0);
  CHECK(!must(scene.world.files(0).list("/drive/groups")).empty());
  scene.world.heal();
  CHECK(must(scene.world.files(0).list("/drive/groups")).empty());
}

TEST_CASE("cluster data: gc fences an owner that it cannot ask, even if it fails to take over") {
  int passes = 0;
  for (int lost = 0; lost < 16; ++lost) {
    CAPTURE(lost);
    Scene scene;
    must(scene.write(0, 0, 8));
    scene.world.disks(0).open.checkpoint_all(true);
    scene.world.set_silent(0, true);
    scene.world.pass(scene.world.options.absence + 1s);
    scene.world.on_event = [left = lost](const SimCluster::Event& event) mutable {
      return event.to == SimCluster::kMetastore && left-- == 0 ? Fate::kRequestLost
                                                               : Fate::kArrives;
    };
    if (!scene.world.space(1).keep_up(unpaced)) continue;
    ++passes;
    scene.world.on_event = {};
    scene.world.set_silent(0, false);
    CHECK(scene.write(0, 8, 1).is(Code::kFenced));
    scene.check_everywhere();
  }
  CHECK(passes > 0);
}

TEST_CASE("cluster data: what a replaced owner still pins does not stop gc") {
  Scene scene;
  must(scene.write(0, 0, 8));
  scene.world.disks(0).open.checkpoint_all(true);
  scene.world.set_silent(0, true);
  must(scene.write(1, 0, 8));
  scene.world.detach(1, "d");
  scene.world.set_silent(0, false);
  must(scene.world.space(2).gc(unpaced));
  scene.check_everywhere();
}

// Node 0's next change of a key with that prefix is delayed, and the node may die as it sends it.
void delay_change(SimCluster& world, std::string_view prefix, bool dies) {
  world.on_event = [&world, prefix, dies, is_sent = false](const SimCluster::Event& event) mutable {
    if (event.from != 0 || !event.changed_key.starts_with(prefix) || std::exchange(is_sent, true))
      return Fate::kArrives;
    if (dies) world.strike(0, Loss::kProcess);
    return Fate::kDelayed;
  };
}

TEST_CASE("cluster data: gc keeps the data of a snapshot that may yet land") {
  const bool restarts = GENERATE(false, true);
  const bool goes_silent = GENERATE(false, true);
  CAPTURE(restarts, goes_silent);
  blockdev::Options options = small_options().blockdev;
  options.absence = 2s;  // Shorter than a change can be delayed.
  Scene scene(3, 1, options);
  must(scene.write(0, 0, 18));
  scene.world.detach_all();
  scene.world.pass(1min);
  const BlockModel before = scene.model;

  delay_change(scene.world, vdiskmap::keys::kSnapshots, restarts);
  REQUIRE(scene.world.disks(0)
              .snapshots.take(std::vector<std::string>{"d@s"})
              .is(Code::kUnknownOutcome));
  if (restarts) scene.world.restart(0);
  scene.world.cluster(0).tick();
  must(scene.write(1, 0, 18));
  scene.world.detach_all();
  scene.world.set_silent(0, goes_silent);
  scene.world.pass(3s);
  best_effort(scene.world.space(1).keep_up(unpaced));
  scene.world.deliver_delayed();
  scene.world.set_silent(0, false);

  must(before.check(scene.at(2, "d@s")));
  scene.world.heal();
  must(scene.world.space(1).gc(unpaced));
  CHECK(must(scene.world.space(2).scrub(unpaced)).damage.empty());
}

TEST_CASE("cluster data: gc keeps what the checkpoint of a node's earlier run may yet commit") {
  Scene scene;
  must(scene.write(0, 0, 18));
  scene.world.pass(1min);
  delay_change(scene.world, vdiskmap::keys::kDisks, true);
  scene.world.disks(0).open.checkpoint_all(false);
  REQUIRE(scene.world.is_struck(0));
  scene.world.restart(0);

  // The pass comes while the node is opening the disk, and so cannot fence its earlier run.
  blockdev::Device& device = scene.at(0);
  scene.world.on_event = [&, reads = 0](const SimCluster::Event& event) mutable {
    if (event.from == 0 && ++reads == 2) {
      best_effort(scene.world.space(1).keep_up(unpaced));
      scene.world.deliver_delayed();
    }
    return Fate::kArrives;
  };
  must(scene.model.check(device));
  scene.world.on_event = {};
  CHECK(scene.world.metastore().counts.landed_late == 1);
  scene.check_everywhere();
}

TEST_CASE("cluster data: a node that restarts keeps a new copy that may yet enter the map") {
  Scene scene(4);
  scene.world.drain(0);
  must(scene.write(1, 0, 8));
  scene.world.detach_all();
  scene.world.pass(1min);
  scene.world.drain(0, false);
  scene.world.drain(1);
  delay_change(scene.world, vdiskmap::keys::kGroups, true);
  best_effort(scene.world.cluster(0).repair(unpaced));
  REQUIRE(scene.world.is_struck(0));
  scene.world.drain(1, false);
  scene.world.restart(0);
  must(scene.world.cluster(0).repair(unpaced));
  scene.world.deliver_delayed();
  REQUIRE(scene.copies_on(0) == 1);
  CHECK(must(scene.world.files(0).list("/drive/groups")).size() == 1);
}

}  // namespace
}  // namespace vdisk::test::scene
