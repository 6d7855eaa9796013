// A drive that fills up, under the real command and server.
#include <filesystem>

#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"
#include "tests/support/random.h"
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
    const auto disk = must(node->disks().attach("d"));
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

}  // namespace
}  // namespace vdisk::test
