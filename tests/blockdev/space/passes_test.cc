// What gc, dedup, compression, defragmenting and scrub achieve on one machine.
#include "extentstore/group_format.h"
#include "tests/support/check.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"
#include "vdiskmap/scrub_log.h"

namespace vdisk::test {
namespace {

using Refs = std::vector<std::string>;
namespace keys = vdiskmap::keys;

node::Options middling_options() {
  node::Options options;
  options.blockdev.group_records = 1024;
  return options;
}

struct Passes : OneDisk {
  explicit Passes(node::Options with = middling_options()) : OneDisk(64 * kMiB, std::move(with)) {}

  blockdev::Usage usage(const std::string& about = "") const {
    return must(node->usage(about, unpaced));
  }
  blockdev::PassReport gc() const { return must(node->space().gc(unpaced)); }
  blockdev::PassReport dedup() const { return must(node->space().dedup(unpaced)); }
  blockdev::ScrubReport scrub() const { return must(node->space().scrub(unpaced)); }

  uint64_t in_groups() const {
    uint64_t bytes = 0;
    for (const std::string& path : group_paths()) bytes += must(files->info(path)).size;
    return bytes;
  }

  std::string text(size_t length) {
    std::string bytes = random.bytes(length);
    for (char& byte : bytes) byte &= 3;
    return bytes;
  }

  void check_holds(const std::string& ref, const std::string& bytes) const {
    CHECK((must(read_bytes(*must(node->disks().access.attach(ref)), 0, bytes.size())) == bytes));
  }

  Random random{1};
};

TEST_CASE("dedup: different blocks with one fingerprint are never merged") {
  node::Options options = middling_options();
  options.blockdev.fingerprint = [](std::string_view) { return uint64_t{0}; };
  Passes store(options);
  std::string data = store.random.bytes(3 * kMiB);
  // Block 1 equals block 0. Each of the next blocks differs from it in one byte.
  for (size_t block = 1; block < 600; ++block)
    data.replace(block * kBlockSize, kBlockSize, data, 0, kBlockSize);
  for (size_t block = 2; block < 600; ++block) data[block * kBlockSize + block] ^= 1;
  must(store.disk->write(0, data));
  CHECK(store.dedup().deduped == kBlockSize);
  store.check_holds("d", data);
}

TEST_CASE_METHOD(Passes,
                 "dedup: finds blocks in any order, also under snapshots and after a restart") {
  const std::string data = random.bytes(8 * kMiB);
  must(disk->write(0, data));
  dedup();
  restart_on(files->after_kill());

  std::string shuffled;
  for (size_t i = 0; i < 2048; ++i) shuffled.append(data, i * 769 % 2048 * kBlockSize, kBlockSize);
  must(node->disks().commands.create("e", data.size()));
  must(must(node->disks().access.attach("e"))->write(0, shuffled));
  must(node->disks().snapshots.take(Refs{"e@s"}));
  CHECK(dedup().deduped > data.size() * 9 / 10);
  CHECK(in_groups() < data.size() * 12 / 10);

  disk.reset();
  must(node->disks().commands.remove("d", false));
  gc();
  check_holds("e@s", shuffled);
  must(node->disks().commands.remove("e", true));
  gc();
  for (const auto prefix : {keys::kExtents, keys::kFingerprints, keys::kGroups, keys::kMapNodes}) {
    CHECK(count_keys(prefix) == 0);
  }
  CHECK(group_paths().empty());
}

TEST_CASE_METHOD(Passes, "compression: packs what shrinks, and moves nothing that does not") {
  const std::string noise = random.bytes(4 * kMiB);
  must(disk->write(0, noise));
  CHECK(gc().moved == 0);
  const std::string words = text(4 * kMiB);
  must(disk->write(noise.size(), words));
  gc();
  CHECK(in_groups() < noise.size() + words.size() / 2);
  CHECK(gc().moved == 0);
  check_holds("d", noise + words);
  CHECK(must(read_bytes(*disk, noise.size() + 32767, 2)) == words.substr(32767, 2));
}

TEST_CASE_METHOD(Passes, "settings: turn dedup and compression off for a disk and its clones") {
  must(node->disks().settings.set("d", {false, false}));
  must(node->disks().commands.clone("d", "clone"));
  const std::string words = text(kMiB);
  must(disk->write(0, words + words));
  must(must(node->disks().access.attach("clone"))->write(0, words));
  dedup();
  CHECK(usage().live == 3 * kMiB);
  must(node->disks().settings.set("d", {true, {}}));
  dedup();
  CHECK(usage().live == 2 * kMiB);
  must(node->disks().settings.set("d", {{}, true}));
  gc();
  CHECK(usage().live < kMiB * 3 / 2);
}

TEST_CASE_METHOD(Passes,
                 "defragmenting: puts a scattered range in order, and makes no second copy") {
  std::string data = random.bytes(2 * kMiB);
  const auto scatter = [&](uint64_t base) {
    for (size_t i = 0; i < 256; ++i) {
      const uint64_t offset = base + i * 77 % 256 * kBlockSize;
      must(disk->write(offset, data.substr(offset, kBlockSize)));
    }
  };
  scatter(0);
  must(node->disks().snapshots.take(Refs{"d@s"}));
  scatter(kMiB);
  CHECK(dedup().defragmented == 2 * kMiB);
  CHECK(usage().live == 2 * kMiB);
  must(node->disks().commands.remove("d@s", false));
  CHECK(dedup().defragmented == 0);

  check_holds("d", data);
  int reads = 0;
  SimFileSystem::Hooks hooks;
  hooks.before_read = [&](const std::string& path, uint64_t, size_t) {
    return reads += contains(path, "/groups/"), true;
  };
  files->set_hooks(hooks);
  check_holds("d", data);
  files->set_hooks({});
  CHECK(reads <= 10);
}

TEST_CASE("df: each saving is counted once, and the forecasts come true") {
  node::Options options = middling_options();
  options.blockdev.pass_memory_bytes = GENERATE(as<uint64_t>(), kMiB, 48 * kMiB);
  Passes store(options);
  auto& disks = store.node->disks();
  const std::string twice = store.random.bytes(2 * kMiB);
  must(store.disk->write(0, store.random.bytes(4 * kMiB) + twice + twice + store.text(4 * kMiB)));
  must(disks.snapshots.take(Refs{"d@s"}));
  must(store.disk->write(0, store.random.bytes(3 * kMiB)));
  store.dedup();

  const blockdev::Usage usage = store.usage("d@s");
  CHECK(usage.provisioned == 128 * kMiB);
  CHECK(usage.written == 24 * kMiB);
  CHECK(usage.saved_sharing == 9 * kMiB);
  CHECK(usage.saved_dedup == 2 * kMiB);
  CHECK(usage.saved_compression > 2 * kMiB);
  CHECK(usage.live == 13 * kMiB - usage.saved_compression);
  CHECK(usage.reclaimable == 0);
  CHECK(usage.live + usage.overhead == store.in_groups());
  CHECK(usage.freed_by_delete == 768 * extentstore::kRecordSize);
  CHECK(store.usage("d").freed_by_delete == Approx(store.in_groups()).epsilon(0.01));

  must(disks.commands.remove("d@s", false));
  CHECK(store.usage().reclaimable == Approx(usage.freed_by_delete).epsilon(0.01));
  const uint64_t before = store.in_groups();
  CHECK(store.gc().freed == Approx(usage.freed_by_delete).epsilon(0.01));
  CHECK(before - store.in_groups() == Approx(usage.freed_by_delete).epsilon(0.01));
}

TEST_CASE_METHOD(Passes, "scrub: names each disk and range that damage reaches, and gc keeps it") {
  const bool packed = GENERATE(false, true);
  const std::string data = packed ? text(2 * kMiB) : random.bytes(2 * kMiB);
  must(disk->write(0, data));
  must(node->disks().snapshots.take(Refs{"d@s"}));
  gc();
  CHECK(scrub().checked == data.size());
  CHECK(scrub().damage.empty());

  const std::string path = group_paths().back();
  const uint64_t length = packed ? 8 * kBlockSize : kBlockSize;
  flip_byte(*files, path, 600);
  const auto found = scrub().damage;
  REQUIRE(found.size() == 2);
  CHECK(Refs{found[0].name, found[1].name} == Refs{"d", "d@s"});
  CHECK((found[0].offset == 0 && found[0].length == length));
  CHECK(node->status().health == node::Health::kDegraded);
  CHECK(read_bytes(*disk, length - 1, 1).is(Code::kCorrupt));
  CHECK((must(read_bytes(*disk, length, kMiB)) == data.substr(length, kMiB)));

  must(node->disks().commands.remove("d@s", false));
  must(disk->zero(kMiB, kMiB));
  gc();
  flip_byte(*files, path, 600);
  check_holds("d", data.substr(0, kMiB));
  CHECK(scrub().damage.empty());
  CHECK(node->status().health == node::Health::kOk);
}

TEST_CASE_METHOD(Passes, "scrub: holds the three maps and the drive against each other") {
  must(disk->write(0, random.bytes(kMiB)));
  must(node->disks().maintenance.close_all());
  const std::string group = group_paths().back();
  const std::string lost = GENERATE(std::string(keys::kMapNodes), std::string(keys::kExtents),
                                    std::string(keys::kGroups), std::string("file"));
  CAPTURE(lost);
  if (lost == "file") {
    must(files->remove(group));
  } else {
    const auto entry = must(node->maps().store.scan(lost, "", 1)).front();
    must(node->maps().store.apply(metastore::Mutation::remove(entry.key, entry.version)));
  }
  restart_on(files->after_kill());
  const blockdev::ScrubReport report = scrub();
  REQUIRE(report.damage.size() == 1);
  CHECK(report.damage[0].offset == 0);
  CHECK(report.damage[0].length == (lost == keys::kMapNodes ? 4 * kMiB : kMiB));
  CHECK(report.warnings.size() == (lost == keys::kGroups ? 1 : 0));

  // gc keeps the data that a damaged map may have named, so that it can be rescued.
  best_effort(node->space().gc(unpaced));
  CHECK(files->info(group).has_value() == (lost != "file"));
}

TEST_CASE("gc: a store too large for its memory is collected in parts, as fully") {
  node::Options options = small_options();
  options.blockdev.pass_memory_bytes = 8 * kKiB;
  Passes store(options);
  const std::string data = store.random.bytes(2 * kMiB);
  must(store.disk->write(0, store.random.bytes(2 * kMiB)));
  must(store.disk->write(2 * kMiB, data));
  store.dedup();
  must(store.disk->write(0, data));
  CHECK(store.dedup().deduped > 0);
  CHECK(store.in_groups() < store.usage().live * 105 / 100);
  store.check_holds("d", data + data);

  must(store.disk->zero(0, 4 * kMiB));
  store.gc();
  CHECK(store.in_groups() == 0);
  CHECK(store.count_keys(keys::kFingerprints) == 0);
}

}  // namespace
}  // namespace vdisk::test
