// Tests the NBD server with well-behaved clients: what it offers, how it answers requests, and how
// it starts.
#include "base/bytes.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/nbd_client.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

constexpr uint32_t kHole = LIBNBD_STATE_HOLE | LIBNBD_STATE_ZERO;

TEST_CASE_METHOD(Sandbox, "nbd: disks and snapshots are listed, with all that they can do") {
  ok({"create", "d", "1000001"});
  ok({"snapshot", "d@s"});
  serve();
  const std::string listing = run_ok({"nbdinfo", "--list", uri("")});
  CHECK(contains(listing, "export=\"d\""));
  CHECK(contains(listing, "export=\"d@s\""));

  const Nbd disk(uri("d"));
  CHECK(disk.size() == 1000001);
  for (const auto can : {nbd_can_flush, nbd_can_fua, nbd_can_trim, nbd_can_zero, nbd_can_fast_zero,
                         nbd_can_multi_conn, nbd_can_cache}) {
    CHECK(can(disk.get()) == 1);
  }
  CHECK(nbd_get_block_size(disk.get(), LIBNBD_SIZE_MINIMUM) == 1);
  CHECK(nbd_get_block_size(disk.get(), LIBNBD_SIZE_PREFERRED) == 4096);

  const Nbd snapshot(uri("d@s"));
  CHECK(nbd_is_read_only(snapshot.get()) == 1);
  CHECK(nbd_errno_of([&] { snapshot.write(0, "x"); }) == EPERM);
  for (const char* name : {"", "none", "d@none", "..%2Fd"})
    CHECK_THROWS_AS(Nbd(uri(name)), NbdError);
}

TEST_CASE_METHOD(Sandbox, "nbd: requests of any alignment, over two connections, match an array") {
  Random random(seeds(1).front());
  std::string wanted(3000001, '\0');
  ok({"create", "d", std::to_string(wanted.size())});
  serve();
  const std::array clients{Nbd(uri("d")), Nbd(uri("d"))};
  for (int round = 0; round < 1500; ++round) {
    const Nbd& client = random.pick(clients);
    const uint64_t length = random.between(1, random.percent(10) ? 2 * kMiB : 10000);
    const uint64_t offset = random.between(0, wanted.size() - length);
    const uint32_t fua = random.percent(10) ? LIBNBD_CMD_FLAG_FUA : 0;
    std::string bytes(length, '\0');
    switch (random.between(0, 5)) {
      case 0:
        client.trim(offset, length, fua);
        break;
      case 1:
        client.zero(offset, length, fua | LIBNBD_CMD_FLAG_FAST_ZERO | LIBNBD_CMD_FLAG_NO_HOLE);
        break;
      case 2:
        REQUIRE(nbd_cache(client.get(), length, offset, 0) == 0);
        REQUIRE((client.read(offset, length) == wanted.substr(offset, length)));
        continue;
      default:
        bytes = random.bytes(length);
        client.write(offset, bytes, fua);
    }
    wanted.replace(offset, length, bytes);
  }
  CHECK((content("d") == wanted));
}

TEST_CASE_METHOD(Sandbox, "nbd: the largest requests work") {
  ok({"create", "d", "8G"});
  serve();
  const Nbd client(uri("d"));
  const std::string bytes = Random(1).bytes(64 * kMiB);
  client.write(4 * kGiB - 32 * kMiB - 1, bytes);
  CHECK((client.read(4 * kGiB - 32 * kMiB - 1, bytes.size()) == bytes));
  client.zero(1, UINT32_MAX);
  CHECK(client.block_status(0, 4 * kGiB - 512) == std::vector<uint32_t>{4 * kGiB - 512, kHole});
  CHECK(client.read(4 * kGiB - 1, 2) == std::string{'\0', bytes[32 * kMiB + 1]});
}

TEST_CASE_METHOD(Sandbox, "nbd: a write shows as data at once, before any flush") {
  ok({"create", "d", "64M"});
  serve();
  const Nbd writer(uri("d"));
  const Nbd asker(uri("d"));
  for (uint64_t offset = kMiB; offset < 60 * kMiB; offset += kMiB) {
    writer.write(offset + 100, "x");
    CHECK(asker.block_status(offset - 4096, 3 * 4096) ==
          std::vector<uint32_t>{4096, kHole, 4096, 0, 4096, kHole});
    if (offset % (8 * kMiB) == 0) ok({"resize", "d", "64M"});  // Forces a checkpoint.
  }
  CHECK(asker.block_status(0, 64 * kMiB, LIBNBD_CMD_FLAG_REQ_ONE) ==
        std::vector<uint32_t>{kMiB, kHole});
}

TEST_CASE_METHOD(Sandbox, "nbd: fio verifies mixed sizes over four connections") {
  ok({"create", "d", "256M"});
  serve();
  const Outcome fio = run({"fio", "--name=mixed", "--ioengine=nbd", "--uri=" + uri("d"),
                           "--rw=randwrite", "--bsrange=512-256k", "--iodepth=8", "--numjobs=4",
                           "--size=64m", "--offset_increment=64m", "--loops=2", "--randseed=1",
                           "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0"});
  CAPTURE(fio.out, fio.err);
  CHECK(fio.code == 0);
  CHECK(contains(fio.out, "READ: "));
}

TEST_CASE_METHOD(Sandbox, "nbd: the plugin works under plain nbdkit, with its filters") {
  ok({"import", "-", "d"}, "0123456789");
  const std::string script =
      R"(nbdcopy "nbd+unix:///d?socket=$unixsocket" - | cat && "$VDISK" status)";
  const std::string out =
      run_ok({"env", "VDISK=" + vdisk_program(), "VDISK_STORE=" + store, "nbdkit", "-U", "-",
              "--filter=offset", plugin_path(), "store=" + store, "offset=4", "--run", script});
  CHECK(out.starts_with("456789"));
  CHECK(contains(out, "yes (process"));
  CHECK(contains(run({"nbdkit", "-U", "-", plugin_path(), "stor=x"}).err, "no parameter 'stor'"));
}

TEST_CASE_METHOD(Sandbox, "nbd: a server outlives the script that started it") {
  ok({"create", "d", "1"});
  const std::string script =
      R"("${@:2}" serve >/dev/null & echo $!; until nbdinfo "$1" >&2; do kill -0 $! || exit; done)";
  const pid_t server = std::stoi(run_ok(Words{"bash", "-c", script, "-", uri("d")} + command({})));
  // A stop would drop this connection within a moment; the refusal takes a second.
  CHECK_NOTHROW([&] {
    const Nbd client(uri("d"));
    refuses({"delete", "d"}, 1, "attached");
    client.flush();
  }());
  ::kill(server, SIGTERM);
  wait_until("it has ended",
             [&] { return ::access(fmt::format("/proc/{}/exe", server).c_str(), F_OK) != 0; });
}

TEST_CASE_METHOD(Sandbox, "nbd: a second server is refused, and the first is unharmed") {
  serve();
  ok({"create", "d", "1"});
  refuses({"serve"}, 1, "served already");
  CHECK(contains(run({"nbdkit", "-U", "-", plugin_path(), store}).err, "served already"));
  CHECK(Nbd(uri("d")).size() == 1);
  const Outcome stopped = stop_server();
  CHECK(stopped.code == 0);
  CHECK(stopped.err.empty());
  CHECK(::access(socket().c_str(), F_OK) != 0);
}

}  // namespace
}  // namespace vdisk::test
