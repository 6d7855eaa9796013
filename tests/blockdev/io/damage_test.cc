// Tests promise 3 of docs/internals/architecture.md on damaged files and failing drives: a read
// returns what was last written, or an error.
#include "extentstore/group_format.h"
#include "tests/support/check.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using extentstore::kRecordHeaderSize;

constexpr uint64_t kBlocks = 8;

// A disk whose every block has a snapshotted version, and a newer, flushed one that is only in the
// journal, as records 0 to 7 of the last group.
struct Overwritten : OneDisk {
  Overwritten() : OneDisk(kBlocks * kBlockSize) {
    must(disk->write(0, random.bytes(disk->size())));
    must(node->disks().snapshots.take(std::vector<std::string>{"d@old"}));
    must(node->disks().maintenance.close_all());
    must(disk->write(0, data));
    must(disk->flush());
  }

  static uint64_t at(uint64_t record) { return extentstore::offset_of({record}); }

  void check_only_lost(uint64_t lost) {
    for (uint64_t block = 0; block < kBlocks; ++block) {
      CAPTURE(block);
      const auto read = read_bytes(*disk, block * kBlockSize, kBlockSize);
      CHECK((block == lost ? read.is(Code::kCorrupt)
                           : must(read) == data.substr(block * kBlockSize, kBlockSize)));
    }
  }

  Random random{1};
  const std::string data = random.bytes(kBlocks * kBlockSize);
};

TEST_CASE_METHOD(Overwritten, "damage: a flipped byte fails its own block, and no other") {
  const uint64_t record = GENERATE(0, 3, 7);
  const uint64_t within = GENERATE(0, 9, 33, 39, 40, 4135);
  CAPTURE(record, within);
  flip_byte(*files, group_paths().back(), at(record) + within);
  check_only_lost(record);
  restart_on(files->after_kill());  // Recovery must not take it for a torn tail.
  check_only_lost(record);
  must(node->disks().maintenance.close_all());
  check_only_lost(record);

  must(disk->write(record * kBlockSize, data.substr(record * kBlockSize, kBlockSize)));
  check_only_lost(kBlocks);
}

TEST_CASE_METHOD(Overwritten, "damage: losing the page at the journal's end is no torn tail") {
  const uint64_t page = at(kBlocks) / kBlockSize * kBlockSize;
  must(must(files->open(group_paths().back(), OpenMode::kWrite))
           ->write(page, std::string(kBlockSize, '\0')));
  restart_on(files->after_kill());
  check_only_lost(kBlocks - 1);
}

TEST_CASE_METHOD(Overwritten, "damage: a sector that cannot be read fails its own block") {
  must(disk->write(0, data.substr(0, kBlockSize)));  // Record 8, which is not flushed.
  const uint64_t record = GENERATE(3, 8);
  restart_on(files->after_kill());
  SimFileSystem::Hooks hooks;
  hooks.before_read = [&](const std::string& path, uint64_t offset, size_t length) {
    const uint64_t bad = at(record) + 1000;
    return path != group_paths().back() || bad < offset || bad >= offset + length;
  };
  files->set_hooks(hooks);
  CHECK(read_bytes(*disk, 3 * kBlockSize, 1).is(Code::kIo));
  // No flush covers record 8, but recovery must not drop it over a read error that may pass.
  CHECK(read_bytes(*disk, kBlockSize, 1).has_value() == (record == 3));
  files->set_hooks({});
  check_only_lost(kBlocks);
}

TEST_CASE_METHOD(Overwritten, "damage: a group's header is not needed to read it") {
  flip_byte(*files, group_paths().back(), 8);
  restart_on(files->after_kill());
  check_only_lost(kBlocks);
}

TEST_CASE_METHOD(Overwritten, "damage: a record in the wrong place is not believed") {
  const auto file = must(files->open(group_paths().back(), OpenMode::kWrite));
  std::string record(extentstore::kRecordSize, '\0');
  must(file->read(at(2), record));
  must(file->write(at(5), record));
  check_only_lost(5);
}

TEST_CASE_METHOD(Overwritten, "damage: a journal that lost track of writes serves no old data") {
  SECTION("two headers") {
    flip_byte(*files, group_paths().back(), at(2));
    flip_byte(*files, group_paths().back(), at(3));
  }
  SECTION("a file that is wiped, or is another group's") {
    const auto file = must(files->open(group_paths().back(), OpenMode::kWrite));
    std::string bytes(must(file->size()), '\0');
    if (GENERATE(false, true)) bytes = must(read_file(*files, group_paths().front(), kMiB));
    must(file->write(0, bytes + std::string(kBlockSize * 2, '\0')));
  }
  SECTION("the file") { must(files->remove(group_paths().back())); }
  SECTION("its content") { must(files->open(group_paths().back(), OpenMode::kOverwrite)); }
  restart_on(files->after_kill());
  CHECK(read_bytes(*disk, 2 * kBlockSize, 1).is(Code::kCorrupt));
  CHECK(!must(node->disks().reports.info("d")).problem.empty());
  CHECK(node->status().health == node::Health::kDegraded);

  disk.reset();
  must(node->disks().commands.salvage("d", "rest"));
  must(node->disks().commands.rollback("d@old"));
  CHECK(node->status().health == node::Health::kOk);
  CHECK(node->disks().commands.salvage("d", "needless").is(Code::kRefused));
  const Contents contents = must(read_contents(*node));
  CHECK((contents.at("rest") == contents.at("d@old")));
  CHECK((contents.at("d") == contents.at("d@old")));
}

TEST_CASE_METHOD(Overwritten,
                 "damage: a journal that is cut before its checkpoint is no empty one") {
  must(node->disks().snapshots.take(std::vector<std::string>{"d@new"}));
  must(disk->write(0, random.bytes(kBlockSize)));
  must(disk->flush());
  must(must(files->open(group_paths().back(), OpenMode::kWrite))->truncate(at(4)));
  restart_on(files->after_kill());
  CHECK(read_bytes(*disk, 0, 1).is(Code::kCorrupt));
}

TEST_CASE_METHOD(Overwritten, "damage: a torn tail is dropped from its first flaw, with no error") {
  const std::string later = random.bytes(3 * kBlockSize);
  must(disk->write(0, later));
  flip_byte(*files, group_paths().back(), at(kBlocks + 1) + kRecordHeaderSize);
  restart_on(files->after_kill());
  CHECK((must(read_whole(*disk)) == later.substr(0, kBlockSize) + data.substr(kBlockSize)));
}

TEST_CASE_METHOD(Overwritten, "failure: what a failed write left never overrides a later one") {
  SimFileSystem::Hooks hooks;
  hooks.before_write = [](const std::string&, size_t length) { return length - 1; };
  files->set_hooks(hooks);
  CHECK(disk->write(0, random.bytes(4 * kBlockSize)).is(Code::kNoSpace));
  files->set_hooks({});

  // The second choice writes the bytes that the disk already has, so it needs no new record.
  const std::string later =
      GENERATE(true, false) ? random.bytes(kBlockSize) : data.substr(2 * kBlockSize, 100);
  must(disk->write(2 * kBlockSize, later));
  restart_on(files->after_kill());
  CHECK((must(read_bytes(*disk, 2 * kBlockSize, later.size())) == later));
}

TEST_CASE_METHOD(Overwritten, "failure: a failed sync sticks until the disk is reopened") {
  const std::string later = random.bytes(disk->size());
  must(disk->write(0, later));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  files->set_hooks(hooks);
  CHECK(!disk->flush());
  files->set_hooks({});
  CHECK(!disk->flush());
  CHECK(!disk->write(0, "x"));
  CHECK(node->status().health == node::Health::kDegraded);
  CHECK((must(read_whole(*disk)) == later));

  disk.reset();
  disk = must(node->disks().access.attach("d"));
  must(disk->flush());
  CHECK(node->status().health == node::Health::kOk);
  restart_on(files->after_power_cut(random, 0));
  CHECK((must(read_whole(*disk)) == later));
}

TEST_CASE_METHOD(Overwritten, "failure: one failed sync loses no acknowledged write to eviction") {
  const std::string later = random.bytes(disk->size());
  must(disk->write(0, later));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [first = std::make_shared<bool>(true)](const std::string&) {
    return std::exchange(*first, false) ? SyncFate::kFails : SyncFate::kWorks;
  };
  files->set_hooks(hooks);
  CHECK(!disk->flush());
  files->evict(group_paths().back());
  restart_on(files->after_kill());
  CHECK((must(read_whole(*disk)) == later));
}

TEST_CASE("failure: writes stop short of a full drive, and resume when it has room") {
  OneDisk store(64 * kMiB, {});
  std::atomic<uint64_t> free = 20 * kMiB;
  SimFileSystem::Hooks hooks;
  hooks.space = [&] { return FileSystemSpace{free, 128 * kMiB}; };
  hooks.before_write = [&](const std::string&, size_t length) {
    length = std::min<size_t>(length, free);
    return free -= length, length;
  };
  store.files->set_hooks(hooks);
  const std::string block(kBlockSize, 'x');
  uint64_t written = 0;
  while (store.disk->write(written, block)) written += kBlockSize;
  CHECK(written > 2 * kMiB);
  for (int again = 0; again < 100; ++again) CHECK(store.disk->write(0, block).is(Code::kNoSpace));
  CHECK_NOTHROW(must(store.node->disks().snapshots.take(std::vector<std::string>{"d@full"})));
  store.files->set_hooks({});
  must(store.disk->write(written, block));
  CHECK((must(read_bytes(*store.disk, 0, written + 1)) == std::string(written + 1, 'x')));
}

TEST_CASE("failure: a missing drive fails its own data, and the rest carries on") {
  OneDisk store(kMiB);
  Random random(1);
  must(store.node->add_drive("/second"));
  const uint64_t group = store.options.blockdev.group_records * kBlockSize;
  const std::string data = random.bytes(2 * group);
  must(store.disk->write(0, data));
  must(store.node->disks().maintenance.close_all());
  REQUIRE(must(store.files->list("/second/groups")).size() == 1);

  must(store.files->rename("/second", "/away"));
  store.restart_on(store.files->after_kill());
  CHECK(store.node->status().health == node::Health::kDegraded);
  CHECK((must(read_bytes(*store.disk, 0, group)) == data.substr(0, group)));
  CHECK(!read_bytes(*store.disk, group, 1));
  must(store.disk->write(data.size(), data));

  must(store.files->rename("/away", "/second"));
  store.restart_on(store.files->after_kill());
  CHECK((must(read_bytes(*store.disk, 0, 2 * data.size())) == data + data));
}

}  // namespace
}  // namespace vdisk::test
