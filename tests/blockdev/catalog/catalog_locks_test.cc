// Commands on one disk are ordered, and commands on different disks do not wait for each other.
#include <list>

#include "tests/support/background.h"
#include "tests/support/cluster_disk_fixture.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("catalog: a command that waits for a hand-over holds up no other disk") {
  ClusterDiskFixture fixture;
  blockdev::Disks& disks = fixture.world.disks(1);
  must(fixture.write(0, 0, 4));
  const auto use_another_disk = [&] {
    must(disks.commands.create("other", kMiB));
    must(must(disks.access.attach("other"))->write(0, "x"));
    must(disks.snapshots.take(std::vector<std::string>{"other@s"}));
    must(disks.commands.clone("other@s", "clone"));
    must(disks.commands.rollback("other@s"));
    must(disks.reports.info("other"));
    must(disks.commands.remove("other", true));
  };

  // The simulation stands still within the hand-over while the other thread uses it.
  std::future<void> other;
  bool has_finished_meanwhile = false;
  fixture.world.on_event = [&](const SimCluster::Event& event) {
    if (event.verb == static_cast<int>(Verb::kHandOver) && !other.valid()) {
      other = std::async(std::launch::async, use_another_disk);
      has_finished_meanwhile = other.wait_for(60s) == std::future_status::ready;
    }
    return Fate::kArrives;
  };
  must(disks.snapshots.take(std::vector<std::string>{"d@s"}));
  REQUIRE(other.valid());
  other.get();
  CHECK(has_finished_meanwhile);
  fixture.check_everywhere();
}

TEST_CASE("catalog: a name that another node reuses in mid-command is found, or is absent") {
  bool was_reused = true;
  for (int step = 0; was_reused; ++step) {
    ClusterDiskFixture fixture;
    was_reused = false;
    fixture.world.on_event = [&, left = step](const SimCluster::Event& event) mutable {
      if (event.from != 0 || left-- != 0) return Fate::kArrives;
      must(fixture.world.disks(1).commands.rename("d", "old"));
      must(fixture.world.disks(1).commands.create("d", kMiB));
      was_reused = true;
      return Fate::kArrives;
    };
    const auto found = fixture.world.disks(0).reports.stat("d");
    fixture.world.on_event = {};
    CAPTURE(step);
    CHECK((found || found.is(Code::kNotFound)));
  }
}

TEST_CASE("catalog: commands that race on a few names never disturb an attached client") {
  SimFileSystem files;
  const auto node = must(open_node(files));
  blockdev::Disks& disks = node->disks();
  const auto pick = [](Random& random) { return fmt::format("d{}", random.between(0, 2)); };
  // A command may find that another has got there first. It may not meet one that is half done.
  const auto check_outcome = [](const auto& outcome) {
    if (outcome || outcome.is(Code::kNotFound) || outcome.is(Code::kExists) ||
        outcome.is(Code::kBusy))
      return;
    throw std::runtime_error(outcome.error().message);
  };

  std::atomic<uint64_t> verified = 0;
  std::list<Repeater> threads;
  for (uint64_t client = 0; client < 2; ++client) {
    threads.emplace_back([&, client, random = Random(client + 1)](uint64_t round) mutable {
      const auto info = disks.reports.stat(pick(random));
      check_outcome(info);
      if (!info) return;
      const auto device =
          round % 2 == 0 ? disks.access.attach(info->name) : disks.access.attach(info->id);
      check_outcome(device);
      if (!device) return;
      const std::string bytes = random.bytes(kBlockSize);
      must((*device)->write(client * kBlockSize, bytes));
      must((*device)->flush());
      ensure(must(read_bytes(**device, client * kBlockSize, kBlockSize)) == bytes, "misread");
      ++verified;
    });
  }
  for (uint64_t seed = 10; seed < 13; ++seed) {
    threads.emplace_back([&, random = Random(seed)](uint64_t) mutable {
      const std::string name = pick(random);
      const std::string other = pick(random);
      const uint64_t choice = random.between(0, 6);
      if (choice == 0) check_outcome(disks.commands.create(name, kMiB));
      if (choice == 1) check_outcome(disks.commands.clone(other, name));
      if (choice == 2) check_outcome(disks.commands.rename(other, name));
      if (choice == 3) check_outcome(disks.snapshots.take(std::vector{name + "@s"}));
      if (choice == 4) check_outcome(disks.commands.rollback(name + "@s"));
      if (choice == 5) check_outcome(disks.commands.remove(name, true));
      if (choice == 6) must(disks.maintenance.sweep());
    });
  }
  while (verified < 500) {
    for (Repeater& thread : threads) thread.wait_for_more(200);
  }
  for (Repeater& thread : threads) thread.stop();

  must(node->maps().disks.for_each([](const vdiskmap::DiskRecord& disk) {
    CHECK_FALSE(disk.name.empty());
    return Status();
  }));
  CHECK(must(node->space().scrub(unpaced)).damaged_ranges == 0);
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
