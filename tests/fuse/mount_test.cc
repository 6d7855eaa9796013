// Tests 'vdisk mount', which shows disks and snapshots as files, with and without a server.
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <filesystem>
#include <list>

#include "base/bytes.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

constexpr int kPunch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;

TEST_CASE_METHOD(MountSandbox, "mount: files appear, change and vanish with the commands") {
  if (!can_use("/dev/fuse")) return;
  ok({"import", "-", "a"}, "first");
  if (GENERATE(false, true)) serve();
  mount();
  CHECK(!fs::exists(file("a@s")));
  ok({"snapshot", "a@s"});
  CHECK(run_ok({"ls", "-a", mountpoint}) == ".\n..\na\na@s\n");
  OpenFile(file("a"), O_WRONLY).write(0, "later");
  CHECK(slurp(file("a@s")) == "first");
  ok({"rollback", "a@s"});
  CHECK(slurp(file("a")) == "first");

  ok({"set", "a", "readonly=on"});
  CHECK(errno_of(::open(file("a").c_str(), O_RDWR | O_CLOEXEC)) == EROFS);
  ok({"set", "a", "readonly=off"});

  const OpenFile held(file("a"), O_RDWR);
  refuses({"rollback", "a@s"}, 1, "attached");
  ok({"rename", "a", "b"});
  ok({"resize", "b", "7"});
  held.write(0, "renamed");
  CHECK(!fs::exists(file("a")));
  ok({"delete", "b@s"});
  ok({"snapshot", "b@s"});
  CHECK(slurp(file("b@s")) == "renamed");

  Words many{"snapshot"};
  while (many.size() <= 250) many.push_back(fmt::format("b@{:0120}", many.size()));
  ok(many);
  CHECK(std::distance(fs::directory_iterator(mountpoint), {}) == 252);
  struct statvfs space{};
  CHECK((::statvfs(mountpoint.c_str(), &space) == 0 && space.f_bavail > 0));
}

TEST_CASE_METHOD(MountSandbox, "mount: reads, writes and holes of any alignment match an array") {
  if (!can_use("/dev/fuse")) return;
  Random random(seeds(1).front());
  std::string wanted(5000001, '\0');
  ok({"create", "d", std::to_string(wanted.size())});
  if (GENERATE(false, true)) serve();
  mount();
  const OpenFile disk(file("d"), O_RDWR);
  for (int round = 0; round < 600; ++round) {
    const auto offset = static_cast<off_t>(random.between(0, wanted.size() - 1));
    const auto length =
        static_cast<off_t>(random.between(1, random.percent(10) ? 3 * kMiB : 10000));
    std::string bytes(wanted.substr(offset, length).size(), '\0');
    if (random.percent(30)) {
      const int mode = random.percent(50) ? kPunch : FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE;
      REQUIRE(errno_of(::fallocate(disk.fd(), mode, offset, length)) == 0);
    } else {
      REQUIRE((disk.read(offset, length) == wanted.substr(offset, length)));
      disk.write(offset, bytes = random.bytes(bytes.size()));
    }
    wanted.replace(offset, bytes.size(), bytes);
  }
  CHECK(disk.read(wanted.size(), 10).empty());
  CHECK(errno_of(::pwrite(disk.fd(), "x", 1, static_cast<off_t>(wanted.size()))) == ENOSPC);
  CHECK(errno_of(::fallocate(disk.fd(), 0, 0, 10)) == EOPNOTSUPP);
  CHECK((content("d") == wanted));
}

TEST_CASE_METHOD(MountSandbox, "mount: a write is data at once to SEEK_DATA, and counts in stat") {
  if (!can_use("/dev/fuse")) return;
  constexpr off_t kFar = 5 * kTiB;
  ok({"create", "d", "8T"});
  if (GENERATE(false, true)) serve();
  mount();
  const OpenFile disk(file("d"), O_RDWR);
  CHECK(errno_of(::lseek(disk.fd(), 0, SEEK_DATA)) == ENXIO);
  disk.write(kFar + 100, std::string(4096, 'x'));
  CHECK(::lseek(disk.fd(), 1, SEEK_DATA) == kFar);
  CHECK(::lseek(disk.fd(), kFar + 5, SEEK_DATA) == kFar + 5);
  CHECK(::lseek(disk.fd(), kFar, SEEK_HOLE) == kFar + 8192);
  CHECK(space_used(file("d")) == 8192);

  disk.write(8 * kTiB - 1, "x");
  CHECK(::lseek(disk.fd(), 8 * kTiB - 1, SEEK_HOLE) == 8 * kTiB);
  CHECK(errno_of(::lseek(disk.fd(), 8 * kTiB, SEEK_HOLE)) == ENXIO);
  ok({"snapshot", "d@s"});
  CHECK(::fallocate(disk.fd(), kPunch, 0, kFar + 4096) == 0);
  CHECK(space_used(file("d")) == 8192);
  CHECK(space_used(file("d@s")) == 12288);
}

TEST_CASE_METHOD(MountSandbox, "mount: no file tool destroys a disk, and truncate grows one") {
  if (!can_use("/dev/fuse")) return;
  ok({"import", "-", "d"}, "precious");
  ok({"import", "-", "e"}, "other");
  ok({"snapshot", "d@s"});
  mount();
  spit(path("x"), "x");
  for (const char* script :
       {"cp ../x d", "cp -f ../x d", "cp --remove-destination ../x d", "mv ../x d", "mv e d",
        "mv d f", "rm -f d", "rm -f d@s", ": > d", "echo x >> d", "truncate -s 7 d",
        "dd if=../x of=d", "ln -sf e d", "touch new", "mkdir new", "sed -i s/p/q/ d"}) {
    CAPTURE(script);
    CHECK(run({"env", "-C", mountpoint, "bash", "-c", script}).code != 0);
  }
  CHECK(errno_of(::open(file("d@s").c_str(), O_WRONLY)) == EROFS);
  CHECK(errno_of(::truncate(file("d@s").c_str(), 100)) == EROFS);
  CHECK(errno_of(::truncate(file("d").c_str(), 17 * kPiB)) == EFBIG);
  run_ok({"truncate", "-s", "+2", file("d")});
  CHECK(content("d") == std::string("precious\0\0", 10));
  CHECK(disk_names() == Words{"d", "e"});
}

TEST_CASE_METHOD(MountSandbox, "mount: a write on either side of a server is seen at once") {
  if (!can_use("/dev/fuse")) return;
  ok({"create", "d", "1M"});
  mount();
  const OpenFile disk(file("d"), O_RDWR);
  serve();  // The mount holds the store, and must hand it over.
  const Nbd client(uri("d"));
  for (int round = 0; round < 100; ++round) {
    const std::string bytes = std::to_string(round);
    client.write(0, bytes);
    REQUIRE(disk.read(0, bytes.size()) == bytes);
    disk.write(10, bytes);
    REQUIRE(client.read(10, bytes.size()) == bytes);
  }
}

TEST_CASE_METHOD(MountSandbox, "mount: open files ride out a server's starts, stops and deaths") {
  if (!can_use("/dev/fuse")) return;
  ok({"create", "d", "4M"});
  serve();
  const Process& mounted = mount();
  const OpenFile disk(file("d"), O_RDWR);
  ok({"rename", "d", "renamed"});
  std::list<Repeater> writers;
  for (uint64_t offset = 0; offset < 4 * kMiB; offset += kMiB) {
    writers.emplace_back([&disk, offset, last = std::string(5000, '\0')](uint64_t round) mutable {
      ensure(disk.read(offset, last.size()) == last, "a write was lost");
      disk.write(offset, last = Random(round).bytes(last.size()));
      if (round % 50 == 0) disk.sync();
    });
  }
  for (const int signal : {SIGKILL, SIGTERM, SIGKILL}) {
    for (Repeater& writer : writers) writer.wait_for_more(50);
    stop_server(signal);
    for (Repeater& writer : writers) writer.wait_for_more(50);
    serve();
  }
  for (Repeater& writer : writers) writer.stop();

  // Pause the mount, so that it cannot attach the disk again before the command runs.
  mounted.pause();
  stop_server(SIGKILL);
  refuses({"delete", "renamed"}, 1, "attached");
  mounted.resume();
  disk.sync();
  CHECK(mounted.err().empty());
}

TEST_CASE_METHOD(MountSandbox,
                 "mount: ends at a signal, and comes back after SIGKILL with all data") {
  if (!can_use("/dev/fuse")) return;
  const int signal = GENERATE(SIGINT, SIGTERM, SIGKILL);
  ok({"create", "d", "1M"});
  if (GENERATE(false, true)) serve();
  mount();
  refuses({"mount", mountpoint}, 1, "mount already");
  const OpenFile left_open(file("d"), O_RDWR);
  left_open.write(0, "acknowledged");
  CHECK(stop_mount(signal).code == (signal == SIGKILL ? 128 + SIGKILL : 0));
  if (signal != SIGKILL) CHECK(fs::is_empty(mountpoint));

  Process& again = mount();
  CHECK(OpenFile(file("d"), O_RDONLY).read(0, 12) == "acknowledged");
  run_ok({"fusermount3", "-u", mountpoint});
  CHECK(again.wait().code == 0);
}

TEST_CASE_METHOD(MountSandbox, "mount: an unfit folder gets one line") {
  if (!can_use("/dev/fuse")) return;
  refuses({"mount", mountpoint}, 1, "no store");
  ok({"create", "d", "1"});
  refuses({"mount", path("none")}, 1, "not a folder");
  refuses({"mount", path("")}, 1, "not empty");
  refuses({"mount", store + "/drive/groups"}, 1, "among the files of the store");
}

TEST_CASE_METHOD(MountSandbox, "mount: works for an ordinary user, through fusermount3") {
  if (!can_use_as_root("/dev/fuse")) return;
  // In this test's own mounts, the device gets the mode that Debian gives it.
  fs::create_directory(path("dev"));
  run_ok({"mount", "-t", "tmpfs", "none", path("dev")});
  run_ok({"mknod", "-m", "666", path("dev/fuse"), "c", "10", "229"});
  run_ok({"mount", "--bind", path("dev/fuse"), "/dev/fuse"});
  run_ok({"umount", "--lazy", path("dev")});
  fs::copy_file(vdisk_program(), path("vdisk"));
  run_ok({"chown", "-R", "65534:65534", path("")});

  const Words user{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
                   "--pdeathsig=KILL"};
  const Words as_user = user + Words{path("vdisk"), "--store", store};
  run_ok(as_user + Words{"import", "-", "d"}, "bytes");
  for (const int signal : {SIGKILL, SIGTERM}) {
    Process mounted(as_user + Words{"mount", mountpoint});
    wait_until("the user reads the disk", [&] {
      ensure(mounted.running(), mounted.err());
      return run(user + Words{"cat", file("d")}).out == "bytes";
    });
    CHECK(errno_of(::open(file("d").c_str(), O_RDONLY)) == EACCES);
    mounted.stop(signal);
  }
  CHECK(fs::is_empty(mountpoint));
  run_ok({"umount", "/dev/fuse"});
}

}  // namespace
}  // namespace vdisk::test
