// Tests the real server on real mounts, with a drive that turns read-only, disappears or hangs.
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mount.h>

#include <deque>
#include <filesystem>
#include <future>
#include <set>

#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"
#include "tests/support/nbd_client.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test::failing_drive {
namespace {

namespace fs = std::filesystem;

constexpr uint64_t kPiece = 64 * kKiB;

// A sandbox with an ext4 of its own at `mountpoint`.
struct OwnExt4 : MountSandbox {
  ~OwnExt4() {
    while (::umount2(mountpoint.c_str(), MNT_DETACH) == 0) continue;
  }

  void make_ext4() {
    run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-b", "4096", path("drive.img"), "2G"});
    device.emplace(path("drive.img"));
    mount_ext4();
  }

  void mount_ext4() const {
    run_ok({"mount", "-o", "errors=remount-ro", device->path(), mountpoint});
  }

  // Shuts the ext4 down as if its device had gone. Data that is not stored by now is lost.
  void shut_down() const {
    constexpr auto kShutDown = _IOR('X', 125, uint32_t);
    uint32_t without_flush = 2;
    const OpenFile root(mountpoint, O_RDONLY);
    REQUIRE(errno_of(::ioctl(root.fd(), kShutDown, &without_flush)) == 0);
  }

  // Mounts the ext4 again. The server must have closed its files on it.
  void mount_again() const {
    wait_until("the drive unmounts", [&] { return ::umount(mountpoint.c_str()) == 0; });
    mount_ext4();
  }

  std::string status() const { return vdisk({"status"}).out; }

  std::optional<LoopDevice> device;
};

// An NBD client that appends random data to a disk, and remembers what it wrote.
struct Guest {
  Guest(const Sandbox& sandbox, std::string disk, uint64_t seed)
      : name(std::move(disk)), client(sandbox.uri(name)), random(seed) {}

  void append() {
    const std::string bytes = random.bytes(kPiece);
    client.write(written.size(), bytes);
    written += bytes;
  }
  void append_and_flush() {
    append();
    client.flush();
  }
  bool is_intact() const { return client.read(0, written.size()) == written; }

  const std::string name;
  const Nbd client;
  Random random;
  std::string written;
};

// A served store whose second drive is on the sandbox's ext4, or behind a FUSE daemon.
struct SecondDrive : OwnExt4 {
  void start(bool is_fuse) {
    if (is_fuse) {
      fs::create_directory(path("behind"));
      daemon.emplace(Words{"bindfs", "-f", "-o", "direct_io", path("behind"), mountpoint});
      wait_until("bindfs serves", [&] { return is_mounted(); });
    } else {
      make_ext4();
    }
    ok({"create", "first", "1M"});
    ok({"drive", "add", drive});
    serve();
  }

  Guest& add_guest() {
    const std::string name = fmt::format("d{}", guests.size());
    ok({"create", name, "64M"});
    return guests.emplace_back(*this, name, guests.size());
  }

  std::set<std::string> groups() const {
    std::set<std::string> names;
    for (const auto& entry : fs::directory_iterator(drive + "/groups")) names.insert(entry.path());
    return names;
  }

  // Adds a guest whose open extent group is on the second drive, or else on the first.
  Guest& add_guest_on(bool is_second) {
    for (int tries = 0; tries < 8; ++tries) {
      const auto before = groups();
      Guest& guest = add_guest();
      guest.append_and_flush();
      if (std::ranges::includes(before, groups()) != is_second) return guest;
    }
    throw std::runtime_error("the drives do not take turns");
  }

  void wait_until_named(std::string_view word) const {
    wait_until("status names the drive", [&] { return contains(status(), word); });
    CHECK(json({"status"}, "/health") == "\"degraded\"");
    CHECK(json({"status"}, "/drives/1/ok") == "false");
    CHECK(contains(json({"status"}, "/drives/1/problem"), drive));
  }

  void check_back_in_use() {
    wait_until("the drive works", [&] { return json({"status"}, "/drives/1/ok") == "true"; });
    add_guest_on(true);
    for (const Guest& guest : guests) CHECK(guest.is_intact());
    CHECK(vdisk({"scrub"}).code == 0);
  }

  const std::string drive = mountpoint + "/drive";
  std::optional<Process> daemon;
  std::deque<Guest> guests;
};

// While this object lives, the second drive answers no write, or with FUSE no call at all.
class Hang {
 public:
  explicit Hang(SecondDrive& box) : box_(box) {
    box_.daemon ? box_.daemon->pause() : void(run_ok({"/sbin/fsfreeze", "-f", box_.mountpoint}));
  }
  Hang(const Hang&) = delete;
  ~Hang() {
    box_.daemon ? box_.daemon->resume() : void(run({"/sbin/fsfreeze", "-u", box_.mountpoint}));
  }

 private:
  SecondDrive& box_;
};

struct Fault {
  std::string name;
  std::string word;  // Must occur in the status while the fault lasts.
  bool stays_readable;
  std::function<void(SecondDrive&)> inject;
  std::function<void(SecondDrive&)> repair;
};

std::vector<Fault> faults() {
  return {
      {"read-only after an error", "read-only", true,
       [](SecondDrive& box) {
         const std::string name = fs::path(box.device->path()).filename();
         spit("/sys/fs/ext4/" + name + "/trigger_fs_error", "a test");
       },
       [](SecondDrive& box) { box.mount_again(); }},
      {"immutable", "read-only", true,
       [](SecondDrive& box) { run_ok({"chattr", "-R", "+i", box.drive}); },
       [](SecondDrive& box) { run_ok({"chattr", "-R", "-i", box.drive}); }},
      {"renamed", "unusable", false,
       [](SecondDrive& box) { fs::rename(box.drive, box.file("away")); },
       [](SecondDrive& box) { fs::rename(box.file("away"), box.drive); }},
      {"under another file system", "unusable", false,
       [](SecondDrive& box) {
         run_ok({"mount", "-t", "tmpfs", "other", box.mountpoint});
         fs::create_directories(box.drive + "/groups");
       },
       [](SecondDrive& box) {
         CHECK(fs::is_empty(box.drive + "/groups"));
         run_ok({"umount", "--lazy", box.mountpoint});
       }},
      {"shut down", "unusable", false, [](SecondDrive& box) { box.shut_down(); },
       [](SecondDrive& box) { box.mount_again(); }},
  };
}

TEST_CASE_METHOD(SecondDrive, "failing drive: one that is read-only or gone takes no new writes") {
  if (!can_use_as_root("/dev/loop-control")) return;
  const Fault fault = GENERATE(from_range(faults()));
  CAPTURE(fault.name);
  start(false);
  Guest& bystander = add_guest_on(false);
  Guest& resident = add_guest_on(true);
  REQUIRE(resident.is_intact());
  const std::vector<Guest*> empty{&add_guest(), &add_guest()};
  // These writes are only in the page cache, and the drive may never take them.
  if (fault.stays_readable) resident.append();

  fault.inject(*this);
  for (Guest* guest : empty) guest->append_and_flush();
  bystander.append_and_flush();
  resident.append_and_flush();
  wait_until_named(fault.word);
  resident.append_and_flush();
  ok({"snapshot", bystander.name + "@s", resident.name + "@s"});
  CHECK(bystander.is_intact());
  if (fault.stays_readable) CHECK(resident.is_intact());

  fault.repair(*this);
  check_back_in_use();
}

TEST_CASE_METHOD(SecondDrive, "failing drive: a journal on a read-only mount is recovered") {
  if (!can_use_as_root("/dev/loop-control")) return;
  start(false);
  Guest& resident = add_guest_on(true);
  resident.append();
  stop_server(SIGKILL);
  run_ok({"mount", "-o", "remount,ro", mountpoint});
  wait_until_named("read-only");
  serve();
  Guest again(*this, resident.name, 1);
  again.written = resident.written;
  guests.clear();
  CHECK(again.is_intact());
  again.append_and_flush();
  run_ok({"mount", "-o", "remount,rw", mountpoint});
  wait_until("the store is well", [&] { return json({"status"}, "/health") == "\"ok\""; });
  CHECK(again.is_intact());
}

TEST_CASE_METHOD(SecondDrive,
                 "failing drive: one that hangs blocks only the requests that use it") {
  if (!can_use_as_root("/dev/loop-control") || !can_use("/dev/fuse")) return;
  const bool is_fuse = GENERATE(false, true);
  CAPTURE(is_fuse);
  start(is_fuse);
  Guest& bystander = add_guest_on(false);
  Guest& writer = add_guest_on(true);
  Guest& reader = add_guest_on(true);
  Guest& idle = add_guest_on(true);
  const std::vector<Guest*> empty{&add_guest(), &add_guest()};

  std::future<void> writing;
  std::future<bool> reading;
  std::future<void> others;
  {
    const Hang hang(*this);
    writing = std::async(std::launch::async, [&] { writer.append_and_flush(); });
    reading = std::async(std::launch::async, [&] { return reader.is_intact(); });
    others = std::async(std::launch::async, [&] {
      for (Guest* guest : empty) guest->append_and_flush();
    });
    wait_until("disks with no data there have written", [&] {
      return others.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
    });
    others.get();
    wait_until_named("hung");
    idle.append_and_flush();
    bystander.append_and_flush();
    ok({"snapshot", bystander.name + "@s"});
    refuses({"snapshot", writer.name + "@s"}, 1, "hung");

    // gc goes on, and gives back what is deleted on the drive that works.
    ok({"import", "-", "spare"}, Random(1).bytes(8 * kMiB));
    ok({"delete", "spare"});
    vdisk({"gc"});
    CHECK(space_used(store + "/drive") < 4 * kMiB);
    if (!is_fuse) CHECK(idle.is_intact());
  }
  writing.get();
  CHECK(reading.get());
  check_back_in_use();
}

// qemu reconnects after a restart, and takes its next flush to cover its earlier writes.
TEST_CASE_METHOD(OwnExt4,
                 "failing drive: writes lost by a failed sync are an error after a restart") {
  if (!can_use_as_root("/dev/loop-control")) return;
  const int signal = GENERATE(SIGKILL, SIGTERM);
  CAPTURE(signal);
  make_ext4();
  run_ok({"mount", "-t", "tmpfs", "own", "/dev/shm"});
  store = file("store");
  ok({"create", "d", "64M"});
  const Process& server = serve();
  Guest guest(*this, "d", 1);
  guest.append_and_flush();
  const std::string flushed = guest.written;
  guest.append();
  shut_down();
  wait_until("a sync fails", [&] {
    return contains(server.err(), "a checkpoint failed") || !fs::is_empty("/dev/shm");
  });
  stop_server(signal);
  mount_again();
  CHECK(contains(status(), "failed sync"));
  serve();

  if (signal == SIGKILL) {
    const Nbd reconnected(uri("d"));
    CHECK(nbd_errno_of([&] { reconnected.read(kPiece, kPiece); }) == EIO);
    for (int again = 0; again < 2; ++again)
      CHECK(nbd_errno_of([&] { reconnected.flush(); }) == EIO);
    CHECK(contains(status(), "has lost"));
  } else {
    // A client that only reads leaves the error for the guest, or for the operator.
    CHECK(nbd_errno_of([&] { Nbd(uri("d")).read(0, kPiece); }) == EIO);
    ok({"snapshot", "d@after-loss"});
    CHECK(contains(status(), "vdisk rollback d@after-loss"));
    ok({"rollback", "d@after-loss"});
  }
  wait_until("the store is well", [&] { return json({"status"}, "/health") == "\"ok\""; });
  Guest restarted(*this, "d", 2);
  restarted.written = flushed;
  restarted.append_and_flush();
  CHECK(restarted.is_intact());
  CHECK(fs::is_empty("/dev/shm"));
  run_ok({"umount", "--lazy", "/dev/shm"});
}

TEST_CASE_METHOD(Sandbox, "few descriptors: a disk in more groups than that is read whole") {
  constexpr uint64_t kGroups = 300;
  const std::string data = Random(1).bytes(kGroups * kBlockSize);
  {
    node::Options options;
    options.blockdev.group_records = 1;
    const auto files = make_posix_file_system();
    const auto node = must(open_node(*files, options, store));
    must(node->disks().commands.create("d", data.size()));
    must(must(node->disks().access.attach("d"))->write(0, data));
  }
  prefix = {"prlimit", "--nofile=256"};
  const Process& server = serve();
  CHECK((Nbd(uri("d")).read(0, data.size()) == data));
  size_t open_groups = 0;
  for (const auto& entry : fs::directory_iterator(fmt::format("/proc/{}/fd", server.pid()))) {
    std::error_code closed;
    open_groups += contains(fs::read_symlink(entry, closed).string(), "/groups/") ? 1 : 0;
  }
  CHECK(open_groups > 0);
  CHECK(open_groups < 100);
}

}  // namespace
}  // namespace vdisk::test::failing_drive
