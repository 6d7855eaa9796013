// Tests a real Linux guest in qemu, through server restarts, misbehaving clients and live
// migration.
#include <filesystem>

#include "base/stream_io.h"
#include "base/unix_socket.h"
#include "tests/support/check.h"
#include "tests/support/cluster.h"
#include "tests/support/rude_clients.h"
#include "tests/support/sandbox.h"

namespace vdisk::test {
namespace {

namespace fs = std::filesystem;

// The guest's init. It writes and verifies files until it reads a line, and then verifies them all.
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

// An NVMe drive cannot be migrated, and virtio's driver is not built in.
constexpr const char* kLoadVirtio = R"(#!/busybox sh
for module in virtio_ring virtio  virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci virtio_blk; do
  /busybox insmod /$module.ko
done
/busybox mkdir -p /dev /disk
/busybox mount -t devtmpfs dev /dev
/busybox mount -t ext4 /dev/vda /disk
exec /busybox chroot /disk /init
)";

fs::path guest_parts() { return VDISK_SOURCE_DIR "/build/guest"; }

// Makes a disk "vm" that boots, as a clone of "golden", which comes from an OVA. False if the test
// cannot run.
bool make_guest(const Sandbox& box) {
  if (!available_or_skip(fs::exists(guest_parts() / "virtio_blk.ko"),
                         "what scripts/fetch-guest fetches"))
    return false;
  for (const char* folder : {"bin", "data", "dev", "proc", "tmp"})
    fs::create_directories(box.path("root/") + folder);
  fs::copy_file(guest_parts() / "busybox", box.path("root/bin/busybox"));
  spit(box.path("root/init"), kInit);
  fs::permissions(box.path("root/init"), fs::perms::all);
  run_ok({"/sbin/mke2fs", "-q", "-t", "ext4", "-d", box.path("root"), box.path("image"), "64M"});
  run_ok({"qemu-img", "convert", "-f", "raw", "-O", "vmdk", "-o", "subformat=streamOptimized",
          box.path("image"), box.path("guest.vmdk")});
  spit(box.path("guest.ovf"), "<?xml version=\"1.0\"?>\n<Envelope/>\n");
  run_ok({"tar", "-C", box.path(""), "-cf", box.path("guest.ova"), "guest.ovf", "guest.vmdk"});
  box.ok({"import", box.path("guest.ova"), "golden"});
  box.ok({"snapshot", "golden@clean"});
  box.ok({"clone", "golden@clean", "vm"});
  return true;
}

Words qemu_on(const Sandbox& box, int reconnect_delay = 100) {
  return {"qemu-system-x86_64",
          "-m",
          "256",
          "-nodefaults",
          "-nic",
          "none",
          "-display",
          "none",
          "-serial",
          "stdio",
          "-no-reboot",
          "-kernel",
          guest_parts() / "vmlinuz",
          "-append",
          ("console=ttyS0 root=/dev/nvme0n1 rootwait rw init=/init panic=-1 loglevel=4 "
           "nvme_core.io_timeout=300"),
          "-blockdev",
          fmt::format("driver=nbd,node-name=disk,export=vm,reconnect-delay={},discard=unmap,"
                      "server.type=unix,server.path={}",
                      reconnect_delay, box.socket())};
}

void await_two_more_rounds(Process& guest) {
  const auto rounds = [&] { return count_of(guest.out(), " done"); };
  const size_t goal = rounds() + 2;
  wait_until("the guest goes on", [&] {
    if (!guest.running()) throw std::runtime_error(guest.out() + guest.err());
    return rounds() >= goal;
  });
}

void check_no_errors(const std::string& console) {
  CAPTURE(console);
  CHECK(!contains(console, "GUEST ERROR"));
  CHECK(!contains(console, "I/O error"));
  CHECK(!contains(console, "EXT4-fs error"));
}

void finish(Process& guest, const Sandbox& box) {
  await_two_more_rounds(guest);
  guest.feed("stop\n");
  const Outcome outcome = guest.wait();
  CAPTURE(outcome.out, outcome.err);
  CHECK(contains(outcome.out, "GUEST FINISHED"));
  check_no_errors(outcome.out);
  box.ok({"export", "vm", box.path("after")});
  CHECK(run({"/sbin/e2fsck", "-fn", box.path("after")}).code == 0);
}

TEST_CASE_METHOD(Sandbox, "guest: Linux runs on a clone while the server is killed and restarted") {
  if (!make_guest(*this)) return;
  serve();
  Process guest(qemu_on(*this) + Words{"-device", "nvme,drive=disk,serial=vdisk"});
  for (const int signal : {SIGKILL, SIGTERM, SIGKILL}) {
    await_two_more_rounds(guest);
    stop_server(signal);
    serve();
  }
  finish(guest, *this);
  for (const char* parent : {"golden", "golden@clean"})
    CHECK((content(parent) == slurp(path("image"))));
}

TEST_CASE_METHOD(Sandbox, "guest: Linux boots and runs while 1000 other clients die or misbehave") {
  if (!make_guest(*this)) return;
  RudeClients rude(*this, 2);
  Process& server = serve();
  // Without reconnecting, so that even a short break would reach the guest.
  Process guest(qemu_on(*this, 0) + Words{"-device", "nvme,drive=disk,serial=vdisk"});
  for (int client = 0; client < 1000; ++client) {
    if (client == 500) await_two_more_rounds(guest);
    rude.run_next(uri(RudeClients::kDisk));
  }
  finish(guest, *this);
  CHECK(server.running());
  wait_until("no attachment is left", [&] { return number({"status"}, "/attachments") == 0; });
}

TEST_CASE("guest: Linux is migrated live to another node while it writes") {
  Cluster cluster(3);
  Sandbox& source = cluster[0];
  if (!make_guest(source)) return;
  fs::copy(guest_parts(), source.path("initrd"));
  fs::remove(source.path("initrd/vmlinuz"));
  spit(source.path("initrd/init"), kLoadVirtio);
  fs::permissions(source.path("initrd/init"), fs::perms::all);
  spit(source.path("initrd.cpio"),
       run_ok({"sh", "-c", "cd \"$0\" && ls | ./busybox cpio -o -H newc", source.path("initrd")}));
  const Words virtio{"-initrd", source.path("initrd.cpio"), "-device", "virtio-blk-pci,drive=disk"};

  Process before(qemu_on(source) + virtio +
                 Words{"-monitor", "unix:" + source.path("monitor") + ",server=on,wait=off"});
  Process after(qemu_on(cluster[1]) + virtio +
                Words{"-incoming", "unix:" + source.path("migration")});
  await_two_more_rounds(before);
  wait_until("the second qemu listens", [&] { return fs::exists(source.path("migration")); });
  const UniqueFd monitor = must(connect_unix(source.path("monitor"), SOCK_STREAM, "the monitor"));
  must(write_all(monitor.get(),
                 "migrate_set_parameter downtime-limit 2000\nmigrate -d unix:" +
                     source.path("migration") + "\n",
                 "the monitor"));
  await_two_more_rounds(after);

  // The guest must carry on when the first qemu ends, with no vdisk command to hand the disk over,
  // and again when the first node is killed.
  check_no_errors(before.stop(SIGTERM).out);
  await_two_more_rounds(after);
  cluster.stop(0);
  finish(after, cluster[1]);
}

}  // namespace
}  // namespace vdisk::test
