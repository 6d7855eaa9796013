// Tests real file systems on a disk, through a loop device over its file in 'vdisk mount'.
#include <fcntl.h>

#include <filesystem>
#include <map>

#include "base/bytes.h"
#include "tests/support/background.h"
#include "tests/support/check.h"
#include "tests/support/models/random.h"
#include "tests/support/mounts.h"

namespace vdisk::test {
namespace {

constexpr const char* kRealFiles = "/usr/include/c++";

class Mounted {
 public:
  Mounted(const std::string& file, std::string folder) : loop_(file), folder_(std::move(folder)) {
    std::filesystem::create_directory(folder_);
    run_ok({"mount", loop_.path(), folder_});
  }
  Mounted(const Mounted&) = delete;
  ~Mounted() { run({"umount", folder_}); }

 private:
  const LoopDevice loop_;
  const std::string folder_;
};

std::string content_of_file(uint64_t number) {
  return Random(number).bytes(1 + number * 7919 % 200000);
}

void survive(MountSandbox& sandbox, const Words& make, const Words& check) {
  if (!can_use_as_root("/dev/fuse") || !can_use("/dev/loop-control")) return;
  const std::string root = sandbox.path("root");
  sandbox.ok({"create", "d", "1G"});
  sandbox.mount();
  run_ok(make + Words{LoopDevice(sandbox.file("d")).path()});

  std::map<std::string, uint64_t> files_synced;
  {
    const Mounted mounted(sandbox.file("d"), root);
    run_ok({"cp", "-a", kRealFiles, root + "/real"});
    spit(root + "/junk", Random(1).bytes(64 * kMiB));
    run_ok({"sync", "-f", root});
    const uint64_t full = space_used(sandbox.file("d"));
    std::filesystem::remove(root + "/junk");
    // The file system may free a deleted file's blocks in the background, so trim until it has.
    wait_until("fstrim has made holes", [&] {
      run_ok({"sync", "-f", root});
      run_ok({"/sbin/fstrim", root});
      return space_used(sandbox.file("d")) < full - 32 * kMiB;
    });

    Repeater load([&](uint64_t round) {
      const OpenFile file(fmt::format("{}/{}", root, round), O_WRONLY | O_CREAT);
      file.write(0, content_of_file(round));
      file.sync();
      OpenFile(root, O_RDONLY).sync();
    });
    load.wait_for_more(30);
    files_synced["then"] = load.rounds();
    sandbox.ok({"snapshot", "d@s"});
    load.wait_for_more(30);
    sandbox.stop_mount(SIGKILL);
    CHECK_THROWS_AS(load.wait_for_more(1000), std::system_error);
    files_synced["d"] = load.rounds();
  }

  sandbox.mount();
  sandbox.ok({"clone", "d@s", "then"});
  for (const auto& [disk, count] : files_synced) {
    CAPTURE(disk);
    {
      const Mounted mounted(sandbox.file(disk), root);  // Mounting replays the file system's log.
      CHECK(run({"diff", "-r", kRealFiles, root + "/real"}).code == 0);
      for (uint64_t i = 0; i < count; ++i)
        CHECK((slurp(fmt::format("{}/{}", root, i)) == content_of_file(i)));
    }
    CHECK_NOTHROW(run_ok(check + Words{LoopDevice(sandbox.file(disk)).path()}));
  }
}

TEST_CASE_METHOD(MountSandbox, "file system: ext4 survives fstrim, a snapshot and SIGKILL") {
  survive(*this, {"/sbin/mkfs.ext4", "-q"}, {"/sbin/e2fsck", "-fn"});
}

TEST_CASE_METHOD(MountSandbox, "file system: XFS survives fstrim, a snapshot and SIGKILL") {
  survive(*this, {"/sbin/mkfs.xfs", "-q"}, {"/sbin/xfs_repair", "-n"});
}

TEST_CASE_METHOD(MountSandbox, "file system: btrfs survives fstrim, a snapshot and SIGKILL") {
  survive(*this, {"/sbin/mkfs.btrfs", "-q"}, {"btrfs", "check", "--check-data-csum"});
}

}  // namespace
}  // namespace vdisk::test
