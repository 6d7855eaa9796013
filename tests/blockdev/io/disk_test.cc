// Tests open disks under concurrent use, and the cost of their operations, which is counted rather
// than timed.
#include <latch>
#include <list>

#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test {
namespace {

using Refs = std::vector<std::string>;

std::string number_bytes(uint64_t number) {
  std::string bytes(8, '\0');
  store(bytes.data(), number);
  return bytes;
}

uint64_t read_number(blockdev::Device& device, uint64_t offset) {
  return load<uint64_t>(must(read_bytes(device, offset, 8)).data());
}

TEST_CASE("disk: writers that share a block never undo each other, through checkpoints") {
  OneDisk store(8 * kMiB);
  std::list<Repeater> writers;
  for (uint64_t offset = kBlockSize - 20; writers.size() < 4; offset += 8) {
    writers.emplace_back([&store, offset](uint64_t round) {
      ensure(read_number(*store.disk, offset) == round, "a write was undone");
      must(store.disk->write(offset, number_bytes(round + 1)));
    });
  }
  // The map cache is tiny, so these reads need the map nodes that checkpoints remove.
  must(store.disk->write(5 * kMiB, number_bytes(7)));
  Repeater reader([&](uint64_t) { ensure(read_number(*store.disk, 5 * kMiB) == 7, "misread"); });
  Repeater background([&](uint64_t) { store.node->disks().maintenance.tick(); });
  for (Repeater& writer : writers) writer.wait_for_more(1000);
  for (Repeater& writer : writers) CHECK_NOTHROW(writer.stop());
  CHECK_NOTHROW(reader.stop());
}

TEST_CASE("disk: snapshots of several disks are of one instant") {
  OneDisk store(kBlockSize);
  auto& disks = store.node->disks();
  must(disks.commands.create("e", kBlockSize));
  const auto second = must(disks.access.attach("e"));
  Repeater writer([&](uint64_t round) {
    must(store.disk->write(0, number_bytes(round + 1)));
    must(second->write(0, number_bytes(round + 1)));
  });
  for (int round = 0; round < 100; ++round) {
    const Refs refs{fmt::format("d@{}", round), fmt::format("e@{}", round)};
    const uint64_t acknowledged = writer.rounds();
    must(disks.snapshots.take(refs));
    const uint64_t ahead = read_number(*must(disks.access.attach(refs[0])), 0);
    const uint64_t behind = read_number(*must(disks.access.attach(refs[1])), 0);
    CHECK(behind >= acknowledged);
    CHECK(ahead - behind <= 1);
  }
  writer.stop();
}

TEST_CASE("disk: writes made while the first disk is being stored are in no snapshot of the set") {
  OneDisk store(kBlockSize);
  auto& disks = store.node->disks();
  must(disks.commands.create("e", kBlockSize));
  const auto second = must(disks.access.attach("e"));
  const auto write_both = [&](uint64_t number) {
    for (auto* disk : {store.disk.get(), second.get()}) must(disk->write(0, number_bytes(number)));
  };
  write_both(1);
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    store.files->set_hooks({});
    write_both(2);
    return SyncFate::kWorks;
  };
  store.files->set_hooks(hooks);
  must(disks.snapshots.take(Refs{"d@s", "e@s"}));
  CHECK(read_number(*second, 0) == 2);
  CHECK(read_number(*must(disks.access.attach("d@s")), 0) == 1);
  CHECK(read_number(*must(disks.access.attach("e@s")), 0) == 1);
}

TEST_CASE("disk: a flush is one sync, shared by those who wait, with no metadata change") {
  OneDisk store(kMiB, {});
  must(store.disk->write(0, "first"));
  std::atomic<int> syncs = 0;
  std::latch all_written(8);
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    ++syncs;
    all_written.wait();
    return SyncFate::kWorks;
  };
  store.files->set_hooks(hooks);
  std::vector<std::future<void>> clients;
  for (uint64_t i = 1; i <= 8; ++i) {
    clients.push_back(std::async(std::launch::async, [&, i] {
      must(store.disk->write(i * kBlockSize, "data"));
      all_written.count_down();
      must(store.disk->flush());
    }));
  }
  for (auto& client : clients) client.get();
  must(store.disk->flush());
  store.files->set_hooks({});
  CHECK(syncs >= 1);
  CHECK(syncs <= 2);
}

TEST_CASE("disk: a write that comes during a sync is covered by the next flush") {
  OneDisk store(kMiB, {});
  must(store.disk->write(0, "first"));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    store.files->set_hooks({});
    must(store.disk->write(0, "later"));
    return SyncFate::kWorks;
  };
  store.files->set_hooks(hooks);
  must(store.disk->flush());
  must(store.disk->flush());
  Random random(1);
  store.restart_on(store.files->after_power_cut(random, 0));
  CHECK(must(read_bytes(*store.disk, 0, 5)) == "later");
}

TEST_CASE("disk: checkpoints bound the journal, and remove the map nodes that they replace") {
  node::Options options = small_options();
  options.create_format = GENERATE(vdiskmap::Format::kVersion1, vdiskmap::Format::kVersion2);
  OneDisk store(kMiB, options);
  Random random(1);
  for (int round = 0; round < 1000; ++round) {
    must(store.disk->write(random.between(0, 255) * kBlockSize, random.bytes(kBlockSize)));
    REQUIRE(must(store.node->maps().disks.find("d")).content.journal.size() <= 3);
  }
  // In format 2, a checkpoint leaves those nodes to the reaper.
  if (options.create_format == vdiskmap::Format::kVersion2)
    must(store.node->space().keep_up(unpaced));
  CHECK(store.count_keys(vdiskmap::keys::kMapNodes) == vdiskmap::kRootLevel + 1);
}

TEST_CASE("disk: blocks that are overwritten before any checkpoint maps them count as garbage") {
  OneDisk store(kMiB, {});
  Random random(1);
  for (int round = 0; round < 1000; ++round)
    must(store.disk->write(random.between(0, 255) * kBlockSize, random.bytes(kBlockSize)));
  store.disk.reset();
  uint64_t needed = 0;
  must(store.node->maps().extents.for_each([&](vdiskmap::ExtentId, const auto& stored) {
    needed += stored.still_needed().count();
    return Status();
  }));
  CHECK(needed == must(store.node->maps().disks.find("d")).content.root.blocks);
}

TEST_CASE("disk: snapshot, clone, rollback and delete write as much for any amount of data") {
  const auto cost = [](uint64_t leaves) {
    OneDisk store(kTiB, {});
    for (uint64_t leaf = 0; leaf < leaves; ++leaf) must(store.disk->write(leaf * 4 * kMiB, "x"));
    store.disk.reset();
    size_t bytes = 0;
    SimFileSystem::Hooks hooks;
    hooks.before_write = [&](const std::string&, size_t length) { return bytes += length, length; };
    store.files->set_hooks(hooks);
    auto& disks = store.node->disks();
    must(disks.snapshots.take(Refs{"d@s"}));
    must(disks.commands.clone("d@s", "c"));
    must(disks.commands.rollback("d@s"));
    must(disks.commands.remove("d", true));
    store.files->set_hooks({});
    return bytes;
  };
  CHECK(cost(2500) < cost(1) + 100);
}

TEST_CASE("disk: the largest disk works at both ends, and zeroing all of it empties it") {
  constexpr uint64_t kSize = vdiskmap::kMaxDiskSize;
  OneDisk store(kSize);
  must(store.disk->write(0, "first"));
  must(store.disk->write(kSize - 4, "last"));
  CHECK(store.disk->write(kSize - 3, "last").is(Code::kOutOfRange));
  CHECK(store.disk->zero(UINT64_MAX, 2).is(Code::kOutOfRange));
  store.restart_on(store.files->after_kill());
  CHECK(must(read_bytes(*store.disk, kSize - 4, 4)) == "last");
  CHECK(must(store.node->disks().reports.info("d")).allocated == 2 * kBlockSize);
  CHECK(must(store.disk->ranges(0, kSize)).size() == 3);

  must(store.disk->zero(0, kSize));
  CHECK(must(store.node->disks().reports.info("d")).allocated == 0);
}

TEST_CASE("disk: an interrupted import leaves no trace in the catalog") {
  OneDisk store(0);
  auto draft = must(store.node->disks().commands.draft("new"));
  must(draft->device().write(0, "data"));
  auto killed = store.files->after_kill();
  draft.reset();
  CHECK(store.count_keys(vdiskmap::keys::kDisks) == 1);
  store.restart_on(std::move(killed));
  CHECK(store.count_keys(vdiskmap::keys::kDisks) == 1);
}

}  // namespace
}  // namespace vdisk::test
