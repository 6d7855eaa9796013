// gc in a cluster whose nodes are down or cut off.
#include "tests/support/cluster_scene.h"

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
    must(disks.snapshot(std::vector<std::string>{"d@old"}));
    const BlockModel old = scene.model;
    must(disks.create("twin", kBlocks * kBlockSize));
    BlockModel twin(kBlocks);
    must(twin.write(scene.at(0, "twin"), 0, {1, 2, 3, 4, 5, 6, 7, 8}));
    must(scene.write(0, 0, 18));
    scene.world.detach(0, "twin");
    if (work == "rollback") scene.world.detach(0, "d");

    const auto has_run = scene.pause_at(step, [&] {
      // What it has read goes out of use.
      if (work != "checkpoint") best_effort(scene.world.disks(1).remove("d@old", false));
      if (work == "snapshot") must(scene.write(1, 0, 40));
      scene.world.detach(1, "d");
      const auto collected = scene.world.space(1).gc(unpaced);

      if (!collected.is(Code::kRefused)) must(Result(collected));
    });
    const BlockModel before = scene.model;
    Status done;
    if (work == "checkpoint") disks.open_disks().checkpoint_all(false);
    if (work == "snapshot") done = disks.snapshot(std::vector<std::string>{"d@new"});
    if (work == "clone") done = disks.clone("d@old", "copy");
    if (work == "rollback") done = disks.rollback("d@old");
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
  must(scene.world.disks(1).remove("d", false));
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
    scene.world.disks(0).open_disks().checkpoint_all(true);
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
  scene.world.disks(0).open_disks().checkpoint_all(true);
  scene.world.set_silent(0, true);
  must(scene.write(1, 0, 8));
  scene.world.detach(1, "d");
  scene.world.set_silent(0, false);
  must(scene.world.space(2).gc(unpaced));
  scene.check_everywhere();
}

}  // namespace
}  // namespace vdisk::test::scene
