// Tests the work that a server schedules by itself, such as taking snapshots and deleting old ones.
#include "node/store/schedule.h"

#include <atomic>
#include <future>
#include <thread>

#include "tests/support/check.h"
#include "tests/support/cluster_disk_fixture.h"
#include "tests/support/process.h"

namespace vdisk::test::cluster_disk {
namespace {

vdiskmap::SettingsChange keeping(uint32_t count) {
  vdiskmap::SettingsChange change;
  change.schedule.emplace();
  if (count > 0) change.schedule->push_back({1s, count});
  return change;
}

node::Snapshotter snapshotter_of(SimCluster& world) {
  return {world.disks(0), world.maps(0), world.clock(), SimCluster::id_of(0)};
}

TEST_CASE_METHOD(ClusterDiskFixture,
                 "schedule: a change on another node counts from the next period") {
  node::Snapshotter snapshotter = snapshotter_of(world);
  const auto count_after_a_period = [&] {
    world.pass(1s);
    must(snapshotter.tend());
    return must(world.disks(0).reports.info("d")).snapshots.size();
  };
  must(world.disks(0).settings.set("d", keeping(1)));
  CHECK(count_after_a_period() == 1);
  CHECK(count_after_a_period() == 1);
  must(world.disks(1).settings.set("d", keeping(5)));
  CHECK(count_after_a_period() == 2);
  must(world.disks(1).settings.set("d", keeping(0)));
  CHECK(count_after_a_period() == 2);
}

TEST_CASE("schedule: retention spares a disk that takes the name meanwhile") {
  int swaps = 0;
  for (int step = 0;; ++step) {
    CAPTURE(step);
    ClusterDiskFixture fixture;
    blockdev::Disks& disks = fixture.world.disks(1);
    must(disks.commands.create("other", kBlockSize));
    must(disks.snapshots.take(std::vector<std::string>{"d@old", "other@old"}, "auto-1s"));
    must(disks.settings.set("d", keeping(1)));
    bool is_swapped = false;
    const auto has_run = fixture.pause_at(step, [&] {
      is_swapped = disks.commands.rename("d", "former") && disks.commands.rename("other", "d");
    });
    best_effort(snapshotter_of(fixture.world).tend());
    fixture.world.on_event = {};
    if (!*has_run) break;
    swaps += is_swapped ? 1 : 0;
    REQUIRE(disks.reports.stat(is_swapped ? "d@old" : "other@old"));
  }
  CHECK(swaps > 5);
}

TEST_CASE("schedule: retention stops for a corrected count, and spares a new snapshot") {
  int replaced_midway = 0;
  for (int step = 0;; ++step) {
    CAPTURE(step);
    ClusterDiskFixture fixture;
    blockdev::Disks& disks = fixture.world.disks(1);
    const auto count = [&] { return must(disks.reports.info("d")).snapshots.size(); };
    for (const char* ref : {"d@a", "d@b", "d@c", "d@e"})
      must(disks.snapshots.take(std::vector<std::string>{ref}, "auto-1s"));
    must(disks.settings.set("d", keeping(1)));
    size_t left = 0;
    bool is_replaced = false;
    const auto has_run = fixture.pause_at(step, [&] {
      is_replaced = disks.commands.remove("d@a", false) &&
                    disks.snapshots.take(std::vector<std::string>{"d@a"});
      if (disks.settings.set("d", keeping(9))) left = count();
    });
    best_effort(snapshotter_of(fixture.world).tend());
    fixture.world.on_event = {};
    if (!*has_run) break;
    REQUIRE(count() + 1 >= left);  // One deletion may have been under way.
    if (is_replaced) REQUIRE(disks.reports.stat("d@a"));
    replaced_midway += is_replaced && left > 0 ? 1 : 0;
  }
  CHECK(replaced_midway > 5);
}

TEST_CASE_METHOD(ClusterDiskFixture, "schedule: only the snapshots that are due cost anything") {
  vdiskmap::SettingsChange hourly;
  hourly.schedule = {{1h, 2}};
  node::Snapshotter snapshotter = snapshotter_of(world);
  const auto calls_of_a_tick = [&] {
    size_t calls = 0;
    world.on_event = [&](const SimCluster::Event&) {
      ++calls;
      return Fate::kArrives;
    };
    must(snapshotter.tend());
    world.on_event = {};
    return calls;
  };
  constexpr size_t kDisks = 20;
  std::vector<size_t> calls;
  for (size_t i = 0; i < kDisks; ++i) {
    must(world.disks(0).commands.create(fmt::format("d{}", i), kBlockSize));
    must(world.disks(0).settings.set(fmt::format("d{}", i), hourly));
    calls.push_back(calls_of_a_tick());
  }
  CHECK(calls.back() <= calls.front());
  CHECK(calls_of_a_tick() == 0);
  for (int hour = 0; hour < 2; ++hour) {
    world.pass(1h);
    CHECK(calls_of_a_tick() < 3 * kDisks * calls.back());
  }
  for (const blockdev::Info& disk : must(world.disks(0).reports.list()))
    CHECK(disk.snapshots.size() == (disk.name == "d" ? 0 : 2));

  hourly.schedule = {{1h, 1}};
  must(world.disks(0).settings.set("d7", hourly));
  calls_of_a_tick();
  CHECK(must(world.disks(0).reports.info("d7")).snapshots.size() == 1);
}

TEST_CASE("schedule: a disk that is stuck delays no other disk's snapshots") {
  node::Options options = small_options();
  options.blockdev.disks_at_once = 2;
  OneDisk store(kMiB, options);
  blockdev::Disks& disks = store.node->disks();
  must(disks.commands.create("other", kMiB));
  must(store.disk->write(0, "not synced yet"));
  for (const char* name : {"d", "other"}) must(disks.settings.set(name, keeping(9)));
  const auto count = [&](const std::string& name) {
    auto& maps = store.node->maps();
    return must(maps.snapshots.list(must(maps.disks.find(name)).id)).size();
  };
  const SimClock clock;
  node::Snapshotter snapshotter(disks, store.node->maps(), clock,
                                store.node->seams().owners.self());
  std::promise<void> release;  // Its end releases the sync too, if the test fails.
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [released = release.get_future().share(),
                       stuck = store.group_paths().back()](const std::string& path) {
    if (path == stuck) released.wait_for(60s);
    return SyncFate::kWorks;
  };
  store.files->set_hooks(hooks);
  const auto tend_until = [&](const std::string& name, size_t snapshots) {
    wait_until("the disk has its snapshots", [&] {
      must(snapshotter.tend());
      return count(name) >= snapshots;
    });
  };
  for (size_t periods = 1; periods <= 3; ++periods, clock.sleep(1s)) tend_until("other", periods);
  CHECK(count("d") == 0);
  release.set_value();
  tend_until("d", 2);
}

TEST_CASE("schedule: once it is stopped, no writer waits for gc") {
  OneDisk store(kMiB);
  must(store.disk->write(0, "something for gc to be interrupted at"));
  std::atomic<bool> is_written = false;
  std::jthread writer;
  node::Schedule schedule(*store.node);
  schedule.stop();
  store.node->budget().grant(0, 0);
  writer = std::jthread([&] {
    blockdev::GarbageAccount account(store.node->budget());
    account.charge(kGiB);
    account.wait_to_make(kGiB);
    is_written = store.disk->write(0, "x").has_value();
  });
  CHECK_NOTHROW(wait_until("the write returns", [&] { return is_written.load(); }));
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
