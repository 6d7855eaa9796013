#include <filesystem>

#include "tests/support/check.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// Writes and verifies files until it reads a line, and then verifies all again.
constexpr const char* kInit = R"(#!/bin/busybox sh
export PATH=/bin
/bin/busybox mount -t proc proc /proc
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t tmpfs tmp /tmp
verify() { sync; echo 3 >/proc/sys/vm/drop_caches; md5sum -sc "$@" || echo "GUEST ERROR $*"; }
(
  round=0
  until [ -e /tmp/stop ]; do
    round=$((round + 1))
    file=/data/$((round % 16))
    head -c 500000 /dev/urandom >/tmp/new
    cp /tmp/new $file && echo "$(md5sum </tmp/new | cut -c1-32)  $file" >$file.md5 || echo GUEST ERROR
    verify $file.md5
    echo "round $round done"
  done
) &
read -r _
touch /tmp/stop
wait
verify /data/*.md5
fstrim / && mount -o remount,ro / && echo GUEST FINISHED
reboot -f
)";

TEST_CASE_METHOD(Sandbox, "guest: Linux runs on a clone while the server is killed and restarted") {
  const fs::path parts = fs::path(vdisk_program()).parent_path().parent_path() / "guest";
  if (!has(fs::exists(parts / "vmlinuz"), "what scripts/fetch-guest fetches")) return;
  for (const char* folder : {"bin", "data", "dev", "proc", "tmp"})
    fs::create_directories(path("root/") + folder);
  fs::copy_file(parts / "busybox", path("root/bin/busybox"));
  spit(path("root/init"), kInit);
  fs::permissions(path("root/init"), fs::perms::all);
  run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-d", path("root"), path("image"), "64M"});
  ok({"import", path("image"), "golden"});
  ok({"snapshot", "golden@clean"});
  ok({"clone", "golden@clean", "vm"});
  serve();

  const std::string boot =
      "console=ttyS0 root=/dev/nvme0n1 rootwait rw init=/init panic=-1 loglevel=4 "
      "nvme_core.io_timeout=300";
  const std::string disk =
      "driver=nbd,node-name=disk,export=vm,reconnect-delay=100,discard=unmap,server.type=unix,"
      "server.path=" +
      socket();
  Process guest({"qemu-system-x86_64", "-m", "256", "-nodefaults", "-nic", "none", "-display",
                 "none", "-serial", "stdio", "-no-reboot", "-kernel", parts / "vmlinuz", "-append",
                 boot, "-blockdev", disk, "-device", "nvme,drive=disk,serial=vdisk"});
  const auto two_more_rounds = [&] {
    int round = 1;
    const auto done = [&](int number) {
      return contains(guest.out(), fmt::format("round {} done", number));
    };
    while (done(round)) ++round;
    wait_until("the guest goes on", [&] {
      if (!guest.running()) throw std::runtime_error(guest.out() + guest.err());
      return done(round + 1);
    });
  };
  for (const int signal : {SIGKILL, SIGTERM, SIGKILL}) {
    two_more_rounds();
    stop_server(signal);
    serve();
  }
  two_more_rounds();
  guest.feed("stop\n");
  const Outcome outcome = guest.wait();
  CAPTURE(outcome.out, outcome.err);
  CHECK(contains(outcome.out, "GUEST FINISHED"));
  CHECK(!contains(outcome.out, "GUEST ERROR"));
  CHECK(!contains(outcome.out, "I/O error"));
  CHECK(!contains(outcome.out, "EXT4-fs error"));

  ok({"export", "vm", path("after")});
  CHECK(run({"/sbin/e2fsck", "-fn", path("after")}).code == 0);
  for (const char* parent : {"golden", "golden@clean"})
    CHECK((content(parent) == slurp(path("image"))));
}

}  // namespace
}  // namespace vdisk::test
