// gc in a cluster whose nodes are down or cut off.
#include "tests/support/cluster_disk_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("cluster data: gc loses nothing to a node that is cut off at any step of its work") {
  const auto work =
      GENERATE(as<std::string>(), "checkpoint", "snapshot", "clone", "rollback", "gc", "dedup");
  for (int step = 0;; ++step) {
    CAPTURE(work, step);
    ClusterDiskFixture fixture;
    blockdev::Disks& disks = fixture.world.disks(0);
    must(fixture.write(0, 0, 40));
    must(disks.snapshots.take(std::vector<std::string>{"d@old"}));
    const BlockModel old = fixture.model;
    must(disks.commands.create("twin", kBlocks * kBlockSize));
    BlockModel twin(kBlocks);
    must(twin.write(fixture.at(0, "twin"), 0, {1, 2, 3, 4, 5, 6, 7, 8}));
    must(fixture.write(0, 0, 18));
    fixture.world.detach(0, "twin");
    if (work == "rollback") fixture.world.detach(0, "d");

    const auto has_run = fixture.pause_at(step, [&] {
      // The data that the paused work has read goes out of use.
      if (work != "checkpoint") best_effort(fixture.world.disks(1).commands.remove("d@old", false));
      if (work == "snapshot") must(fixture.write(1, 0, 40));
      fixture.world.detach(1, "d");
      const auto collected = fixture.world.space(1).gc(unpaced);

      if (!collected.is(Code::kRefused)) must(Result(collected));
    });
    const BlockModel before = fixture.model;
    Status done;
    if (work == "checkpoint") disks.open.checkpoint_all(false);
    if (work == "snapshot") done = disks.snapshots.take(std::vector<std::string>{"d@new"});
    if (work == "clone") done = disks.commands.clone("d@old", "copy");
    if (work == "rollback") done = disks.commands.rollback("d@old");
    if (work == "gc") best_effort(fixture.world.space(0).gc(unpaced));
    if (work == "dedup") best_effort(fixture.world.space(0).dedup(unpaced));
    fixture.world.on_event = {};
    if (!*has_run) break;

    fixture.world.detach_all();
    if (work == "rollback" && done) fixture.model = old;
    if (work == "clone" && done) must(old.check(fixture.at(2, "copy")));
    if (work == "snapshot" && done && !before.check(fixture.at(2, "d@new")))
      must(fixture.model.check(fixture.at(2, "d@new")));
    must(twin.check(fixture.at(2, "twin")));
    fixture.check_everywhere();
    CHECK(must(fixture.world.space(2).scrub(unpaced)).damage.empty());
    if (work == "gc" || work == "dedup") step += step % 3;
  }
}

TEST_CASE("cluster data: gc goes on without a node that has long been dead, which then sweeps") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 40));
  fixture.world.crash(0, Loss::kProcess);
  fixture.world.pass(2s);
  CHECK(fixture.world.space(1).keep_up(unpaced).is(Code::kBusy));
  must(fixture.world.disks(1).commands.remove("d", false));
  must(fixture.world.space(1).gc(unpaced));
  CHECK(fixture.world.groups().empty());
  fixture.world.restart(0);
  CHECK(!must(fixture.world.files(0).list("/drive/groups")).empty());
  fixture.world.repair_all();
  CHECK(must(fixture.world.files(0).list("/drive/groups")).empty());
}

TEST_CASE("cluster data: gc fences an owner that it cannot ask, even if it fails to take over") {
  int passes = 0;
  for (int lost = 0; lost < 64; ++lost) {
    CAPTURE(lost);
    ClusterDiskFixture fixture;
    must(fixture.write(0, 0, 8));
    fixture.world.disks(0).open.checkpoint_all(true);
    fixture.world.set_silent(0, true);
    fixture.world.pass(fixture.world.options.absence + 1s);
    fixture.world.on_event = [left = lost](const SimCluster::Event& event) mutable {
      return event.to == SimCluster::kMetastore && left-- == 0 ? Fate::kRequestLost
                                                               : Fate::kArrives;
    };
    if (!fixture.world.space(1).keep_up(unpaced)) continue;
    ++passes;
    fixture.world.on_event = {};
    fixture.world.set_silent(0, false);
    CHECK(fixture.write(0, 8, 1).is(Code::kFenced));
    fixture.check_everywhere();
  }
  CHECK(passes > 0);
}

TEST_CASE("cluster data: what a replaced owner still pins does not stop gc") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 8));
  fixture.world.disks(0).open.checkpoint_all(true);
  fixture.world.set_silent(0, true);
  must(fixture.write(1, 0, 8));
  fixture.world.detach(1, "d");
  fixture.world.set_silent(0, false);
  must(fixture.world.space(2).gc(unpaced));
  fixture.check_everywhere();
}

// Node 0's next change of a key with that prefix is delayed, and the node may die as it sends it.
void delay_change(SimCluster& world, std::string_view prefix, bool dies) {
  world.on_event = [&world, prefix, dies, is_sent = false](const SimCluster::Event& event) mutable {
    if (event.from != 0 || !event.changed_key.starts_with(prefix) || std::exchange(is_sent, true))
      return Fate::kArrives;
    if (dies) world.crash(0, Loss::kProcess);
    return Fate::kDelayed;
  };
}

TEST_CASE("cluster data: gc keeps the data of a snapshot that may yet land") {
  const bool restarts = GENERATE(false, true);
  const bool goes_silent = GENERATE(false, true);
  CAPTURE(restarts, goes_silent);
  blockdev::Options options = small_options().blockdev;
  options.absence = 2s;  // Shorter than a change can be delayed.
  ClusterDiskFixture fixture(3, 1, options);
  must(fixture.write(0, 0, 18));
  fixture.world.detach_all();
  fixture.world.pass(1min);
  const BlockModel before = fixture.model;

  delay_change(fixture.world, vdiskmap::keys::kSnapshots, restarts);
  REQUIRE(fixture.world.disks(0)
              .snapshots.take(std::vector<std::string>{"d@s"})
              .is(Code::kUnknownOutcome));
  if (restarts) fixture.world.restart(0);
  fixture.world.cluster(0).tick();
  must(fixture.write(1, 0, 18));
  fixture.world.detach_all();
  fixture.world.set_silent(0, goes_silent);
  fixture.world.pass(3s);
  best_effort(fixture.world.space(1).keep_up(unpaced));
  fixture.world.deliver_delayed();
  fixture.world.set_silent(0, false);

  must(before.check(fixture.at(2, "d@s")));
  fixture.world.repair_all();
  must(fixture.world.space(1).gc(unpaced));
  CHECK(must(fixture.world.space(2).scrub(unpaced)).damage.empty());
}

TEST_CASE("cluster data: gc keeps what the checkpoint of a node's earlier run may yet commit") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 18));
  fixture.world.pass(1min);
  delay_change(fixture.world, vdiskmap::keys::kDisks, true);
  fixture.world.disks(0).open.checkpoint_all(false);
  REQUIRE(fixture.world.has_crashed(0));
  fixture.world.restart(0);

  // The pass comes while the node is opening the disk, and so cannot fence its earlier run.
  blockdev::Device& device = fixture.at(0);
  fixture.world.on_event = [&, reads = 0](const SimCluster::Event& event) mutable {
    if (event.from == 0 && ++reads == 2) {
      best_effort(fixture.world.space(1).keep_up(unpaced));
      fixture.world.deliver_delayed();
    }
    return Fate::kArrives;
  };
  must(fixture.model.check(device));
  fixture.world.on_event = {};
  CHECK(fixture.world.metastore().counts.landed_late == 1);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: a node that restarts keeps a new copy that may yet enter the map") {
  ClusterDiskFixture fixture(4);
  fixture.world.drain(0);
  must(fixture.write(1, 0, 8));
  fixture.world.detach_all();
  fixture.world.pass(1min);
  fixture.world.drain(0, false);
  fixture.world.drain(1);
  delay_change(fixture.world, vdiskmap::keys::kGroups, true);
  best_effort(fixture.world.cluster(0).repair(unpaced));
  REQUIRE(fixture.world.has_crashed(0));
  fixture.world.drain(1, false);
  fixture.world.restart(0);
  must(fixture.world.cluster(0).repair(unpaced));
  fixture.world.deliver_delayed();
  REQUIRE(fixture.copies_on(0) == 1);
  CHECK(must(fixture.world.files(0).list("/drive/groups")).size() == 1);
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
