// A drive that fills up, under the real command and server.
#include <deque>
#include <filesystem>
#include <future>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// A store on a small ext4 of its own.
struct SmallDrive : MountSandbox {
  SmallDrive() { store = mountpoint + "/store"; }
  ~SmallDrive() { run({"umount", "--lazy", mountpoint}); }

  bool make() const {
    if (!can_use_as_root("/dev/loop-control")) return false;
    run_ok(
        {"/sbin/mke2fs", "-q", "-t", "ext4", "-m", "0", "-b", "4096", path("drive.img"), "128M"});
    run_ok({"mount", "-o", "loop", path("drive.img"), mountpoint});
    return true;
  }

  bool make_larger(const std::string& type, const std::string& size = "384M") const {
    if (!can_use_as_root("/dev/loop-control")) return false;
    run_ok({"truncate", "--size=" + size, path("drive.img")});
    if (type == "ext4") {
      run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-m", "0", "-b", "4096", path("drive.img")});
    } else {
      run_ok({"/sbin/mkfs.btrfs", "-q", "--metadata=single", path("drive.img")});
    }
    const Outcome mounted = run({"mount", "-o", type == "ext4" ? "loop" : "loop,compress=lzo",
                                 path("drive.img"), mountpoint});
    return available_or_skip(mounted.code == 0, "a kernel with " + type);
  }

  void fill_the_rest() const {
    for (const char* size : {"bs=1M", "bs=4k"}) {
      run({"dd", "if=/dev/zero", "of=" + file("filler"), size, "oflag=append",
           "conv=notrunc,fsync"});
    }
    REQUIRE(fs::space(mountpoint).available < 64 * kKiB);
  }
};

TEST_CASE_METHOD(SmallDrive,
                 "field: a full drive loses nothing, and writes resume after a delete") {
  if (!make()) return;
  const bool to_the_last_byte = GENERATE(false, true);
  CAPTURE(to_the_last_byte);
  ok({"import", "-", "spare"}, Random(1).bytes(30 * kMiB));
  ok({"create", "d", "1G"});
  serve();
  Random random(2);
  std::string written;
  const auto append = [&](const Nbd& client) {
    const std::string bytes = random.bytes(random.between(1, 64) * 4096);
    const int error = nbd_errno_of([&] { client.write(written.size(), bytes); });
    if (error == 0) written += bytes;
    return error;
  };
  const auto fill = [&](const Nbd& client) {
    int error = 0;
    while (error == 0) error = append(client);
    CHECK(error == ENOSPC);
  };
  {
    const Nbd client(uri("d"));
    fill(client);
    CHECK(written.size() > 50 * kMiB);
    if (to_the_last_byte) fill_the_rest();
    client.flush();
    CHECK(contains(ok({"status"}), "full"));
  }
  stop_server(SIGKILL);
  if (to_the_last_byte) fill_the_rest();
  serve();
  const Nbd client(uri("d"));
  CHECK(content("d").starts_with(written));
  fill(client);
  ok({"delete", "spare"});
  if (GENERATE(false, true)) ok({"gc"});

  for (int more = 0; more < 20; ++more) CHECK(append(client) == 0);
  CHECK((client.read(written.size() - 32 * kMiB, 32 * kMiB) ==
         written.substr(written.size() - 32 * kMiB)));
  CHECK(vdisk({"scrub"}).code == 0);
}

TEST_CASE_METHOD(SmallDrive,
                 "space: small trims get a full drive going, as does gc with little room") {
  if (!make()) return;
  ok({"create", "d", "1G"});
  serve();
  const Nbd client(uri("d"));
  Random random(1);
  uint64_t size = 0;
  while (nbd_errno_of([&] { client.write(size, random.bytes(kMiB)); }) == 0) size += kMiB;
  for (uint64_t trims = 0; trims < 3000; ++trims) client.trim(trims * 2 * 4096, 4096);
  CHECK_NOTHROW(client.write(0, random.bytes(4 * kMiB)));
  stop_server();
  ok({"gc"});  // So that no wholly dead group is left to pay for the copies below.

  {
    const auto files = make_posix_file_system();
    const auto node = must(open_node(*files, {}, store));
    const auto disk = must(node->disks().access.attach("d"));
    for (uint64_t offset = 0; offset < size; offset += kMiB) must(disk->zero(offset, 768 * kKiB));
  }
  // The metadata keeps a sixteenth; that leaves gc about half of a group.
  const fs::space_info space = fs::space(mountpoint);
  spit(file("filler"), std::string(space.available - space.capacity / 16 - 2 * kMiB, 'x'));
  CHECK(number({"gc"}, "/freed") > size / 2);
}

TEST_CASE_METHOD(SmallDrive,
                 "space: a disk that takes most of its drive can be overwritten for ever") {
  if (!make()) return;
  ok({"create", "d", "64M"});
  serve();
  run_ok({"fio", "--name=job", "--ioengine=nbd", "--uri=" + uri("d"), "--rw=randwrite", "--bs=16k",
          "--iodepth=8", "--size=64m", "--loops=6", "--randseed=1", "--randrepeat=0",
          "--verify=crc32c", "--verify_state_save=0"});
  CHECK(stop_server().err.empty());
}

TEST_CASE_METHOD(SmallDrive, "full drive: the reserve holds when 120 disks write at once") {
  constexpr size_t kDisks = 120;
  const std::string type = GENERATE("ext4", "btrfs");
  CAPTURE(type);
  if (!make_larger(type)) return;
  {
    const auto files = make_posix_file_system();
    const auto node = must(open_node(*files, {}, store));
    must(node->disks().commands.create("filler", kGiB));
    for (size_t i = 0; i < kDisks; ++i)
      must(node->disks().commands.create(fmt::format("d{}", i), kGiB));
  }
  serve();
  Random random(1);
  const std::string block = random.bytes(kBlockSize);
  std::deque<Nbd> clients;
  for (size_t i = 0; i < kDisks; ++i)
    clients.emplace_back(uri(fmt::format("d{}", i))).write(0, block);
  {
    const Nbd filler(uri("filler"));
    uint64_t size = 0;
    while (nbd_errno_of([&] { filler.write(size, random.bytes(kMiB)); }) == 0) size += kMiB;
    CHECK(size > 200 * kMiB);
    // What this frees is far less than the others are about to write.
    filler.trim(0, 24 * kMiB);
  }
  std::vector<std::future<int>> writes;
  for (const Nbd& client : clients) {
    writes.push_back(std::async(std::launch::async, [&, bytes = random.bytes(2 * kMiB)] {
      return nbd_errno_of([&] { client.write(kMiB, bytes); });
    }));
  }
  std::map<int, size_t> errors;
  for (auto& write : writes) ++errors[write.get()];
  CHECK(errors[0] + errors[ENOSPC] == kDisks);
  CHECK(errors[ENOSPC] > 0);
  for (const Nbd& client : clients) client.flush();
  run_ok({"sync", "--file-system", mountpoint});
  const fs::space_info space = fs::space(mountpoint);
  REQUIRE(space.available > space.capacity / 16);

  for (const Nbd& client : clients) client.trim(0, kBlockSize);
  stop_server(SIGKILL);
  serve();
  const Nbd client(uri("d0"));
  CHECK(client.read(0, kBlockSize) == std::string(kBlockSize, '\0'));
  ok({"delete", "filler"});
  ok({"gc"});
  CHECK_NOTHROW(client.write(0, random.bytes(16 * kMiB)));
}

// A larger btrfs commits less often by itself, and its figures stand still meanwhile.
TEST_CASE_METHOD(SmallDrive,
                 "full drive: the reserve holds where synced bytes still show as free") {
  if (!make_larger("btrfs", "1200M")) return;
  ok({"create", "d", "2G"});
  serve();
  const Nbd client(uri("d"));
  const std::string bytes = Random(1).bytes(kMiB);
  uint64_t size = 0;
  while (nbd_errno_of([&] { client.write(size, bytes); }) == 0) size += kMiB;
  client.flush();
  CHECK(size > 700 * kMiB);
  run_ok({"sync", "--file-system", mountpoint});
  CHECK(fs::space(mountpoint).available > 64 * kMiB);
  client.trim(0, 256 * kMiB);
  CHECK_NOTHROW(client.write(0, Random(2).bytes(16 * kMiB)));
}

TEST_CASE_METHOD(SmallDrive, "full drive: the reserve takes room where zeroes are compressed") {
  if (!make_larger("btrfs")) return;
  ok({"create", "d", "1G"});
  const std::string reserve = store + "/reserve";
  // An earlier release filled the reserve with zeroes, which a file system can compress.
  if (GENERATE(false, true)) spit(reserve, std::string(fs::file_size(reserve), '\0'));
  ok({"create", "e", "1G"});
  run_ok({"sync", "--file-system", mountpoint});
  const uint64_t size = fs::file_size(reserve);
  const uint64_t before = fs::space(mountpoint).available;
  fs::resize_file(reserve, size / 2);
  run_ok({"sync", "--file-system", mountpoint});
  CHECK(size >= 512 * kKiB);
  CHECK(fs::space(mountpoint).available >= before + size / 4);
}

}  // namespace
}  // namespace vdisk::test
