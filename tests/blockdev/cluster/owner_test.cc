// Forwarding, hand-over and takeover of disks.
#include <atomic>
#include <future>

#include "tests/support/cluster_disk_fixture.h"
#include "tests/support/process.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("cluster data: an owner that is replaced at any step of its work changes nothing more") {
  const auto work = GENERATE(as<std::string>(), "write", "checkpoint", "snapshot");
  for (int step = 0;; ++step) {
    CAPTURE(work, step);
    ClusterDiskFixture fixture;
    must(fixture.write(0, 0, 18));
    const auto has_run = fixture.pause_at(step, [&] { must(fixture.write(1, 0, 30)); });
    if (work == "write") best_effort(fixture.write(0, 32, 30));
    if (work == "checkpoint") fixture.world.disks(0).open.checkpoint_all(true);
    if (work == "snapshot")
      best_effort(fixture.world.disks(0).snapshots.take(std::vector<std::string>{"d@s"}));
    fixture.world.on_event = {};
    if (!*has_run) {
      CHECK(step > 5);
      break;
    }
    CHECK(fixture.model.check(fixture.at(0)).is(Code::kFenced));
    CHECK(fixture.write(0, 63, 1).is(Code::kFenced));
    fixture.check_everywhere();
    must(fixture.world.space(2).gc(unpaced));
    CHECK(must(fixture.world.space(2).scrub(unpaced)).damage.empty());
  }
}

TEST_CASE("cluster data: an owner that is only cut off serves nothing stale") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 4));
  fixture.world.set_silent(0, true);
  fixture.world.pass(3s);
  // The old owner reaches the metastore for the last time just before it is replaced.
  fixture.world.on_event = [&, done = false](const SimCluster::Event& event) mutable {
    if (event.from == 1 && event.verb == static_cast<int>(Verb::kReport) &&
        !std::exchange(done, true)) {
      fixture.world.set_silent(0, false);
      must(fixture.model.check(fixture.at(0)));
      fixture.world.set_silent(0, true);
      fixture.world.backdate_silence(0, 3s);
    }
    return Fate::kArrives;
  };
  must(fixture.write(1, 0, 4));
  CHECK(fixture.model.check(fixture.at(0)).is(Code::kIo));
}

TEST_CASE("cluster data: a node that has been cut off takes no disk from a healthy owner") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 1));
  fixture.world.hears_nobody = 1;
  CHECK(fixture.write(1, 1, 1).is(Code::kIo));
  best_effort(fixture.world.cluster(1).repair(unpaced));
  CHECK(!fixture.world.space(1).keep_up(unpaced));
  fixture.world.hears_nobody.reset();
  fixture.world.pass(2s);
  must(fixture.write(0, 2, 1));
}

TEST_CASE("cluster data: a forwarded write that comes late does not undo a later one") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 1));
  must(fixture.write(1, 1, 1));
  fixture.world.on_event = [is_first = true](const SimCluster::Event& event) mutable {
    const bool is_late =
        event.verb == static_cast<int>(Verb::kForward) && std::exchange(is_first, false);
    return is_late ? Fate::kDelayed : Fate::kArrives;
  };
  must(fixture.write(1, 2, 1));
  must(fixture.write(1, 2, 1));
  CHECK(fixture.world.deliver_delayed() == 1);
  fixture.check_everywhere();
}

TEST_CASE("cluster data: an attachment that was cut off during a rollback fails for good") {
  ClusterDiskFixture fixture;
  must(fixture.world.disks(0).snapshots.take(std::vector<std::string>{"d@s"}));
  must(fixture.write(0, 0, 1));
  must(fixture.write(1, 1, 1));
  fixture.world.detach(0, "d");
  CHECK(fixture.world.disks(0).commands.rollback("d@s").is(Code::kBusy));
  fixture.world.set_silent(1, true);
  must(fixture.world.disks(0).commands.rollback("d@s"));
  fixture.world.set_silent(1, false);
  CHECK(fixture.write(1, 2, 1).is(Code::kFenced));
}

TEST_CASE("cluster data: a disk follows its traffic, and then its data does, hottest first") {
  ClusterDiskFixture fixture(5);
  must(fixture.write(0, 0, kBlocks));
  const auto owner = [&] { return must(fixture.world.maps(0).disks.find("d")).owner; };
  const auto read_for_a_while = [&](const std::vector<size_t>& nodes) {
    for (int round = 0; round < 100; ++round, fixture.world.pass(50ms)) {
      for (const size_t node : nodes) must(fixture.model.check(fixture.at(node), 0, 1));
    }
  };
  fixture.world.disks(0).open.checkpoint_all(true);
  const auto groups = fixture.world.groups();
  const auto has = [&](size_t node, size_t nth) {
    const GroupId id = std::next(groups.begin(), static_cast<ptrdiff_t>(nth))->first;
    return blockdev::replica_on(SimCluster::id_of(node), fixture.world.groups().at(id).replicas) !=
           nullptr;
  };
  size_t far = fixture.world.add();
  read_for_a_while({0, far});
  CHECK(owner() == SimCluster::id_of(0));
  read_for_a_while({far});
  CHECK(owner() == SimCluster::id_of(far));
  must(fixture.write(0, 63, 1));

  for (int round = 0; round < 200; ++round) {
    must(fixture.model.check(fixture.at(far), 24, 24));
    if (round % 2 == 0) must(fixture.model.check(fixture.at(far), 0, 24));
  }
  for (int tick = 0; tick < 2; ++tick) must(fixture.world.cluster(far).repair(unpaced));
  CHECK((has(far, 1) && !has(far, 0)));
  must(fixture.world.cluster(far).repair(unpaced));
  CHECK((has(far, 0) && !has(far, 2)));
  CHECK(fixture.world.repair_all().degraded == 0);
}

TEST_CASE("cluster data: a disk that cannot be handed over is still forwarded to") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 4));
  fixture.world.on_event = [](const SimCluster::Event& event) {
    return event.verb == static_cast<int>(Verb::kHandOver) ? Fate::kRequestLost : Fate::kArrives;
  };
  for (int round = 0; round < 100; ++round, fixture.world.pass(50ms)) must(fixture.write(1, 0, 1));
}

TEST_CASE("cluster data: a hand-over does not wait for a write that waits for gc") {
  ClusterDiskFixture fixture;
  must(fixture.write(0, 0, 4));
  blockdev::GarbageBudget& budget = fixture.world.budget(0);
  const blockdev::GarbageBudget::Enforcement enforcement(budget);
  budget.grant(UINT64_MAX, UINT64_MAX);
  SimFileSystem::Hooks full;
  full.space = [] { return FileSystemSpace{0, kTiB}; };
  for (size_t node = 0; node < 3; ++node) fixture.world.files(node).set_hooks(full);
  wait_until("the owner knows that the drives are full", [&] {
    fixture.world.pass(1s);
    for (size_t node = 0; node < 3; ++node) fixture.world.cluster(node).tick();
    return fixture.world.cluster(0).seams().groups.free_space_for(blockdev::SpacePriority::kData) ==
           0;
  });
  auto throttled = std::async(std::launch::async, [&] { return fixture.at(0).write(0, "x"); });
  wait_until("it waits", [&] { return budget.gc_is_due(); });
  const vdiskmap::DiskId disk = must(fixture.world.maps(1).disks.find("d")).id;
  std::atomic<bool> has_left = false;
  auto handing = std::async(std::launch::async, [&] {
    fixture.world.cluster(0).leave(true);
    has_left = true;
  });
  const Clock& clock = Clock::system();
  for (const auto deadline = clock.now() + 60s; !has_left && clock.now() < deadline;)
    clock.sleep(1ms);
  CHECK(has_left.load());
  budget.count_pass(budget.changes());
  CHECK(throttled.get().is(Code::kNoSpace));
  handing.get();
  CHECK(must(fixture.world.maps(1).disks.get(disk)).tenure == vdiskmap::Tenure::kFree);
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
