#include "tests/support/mounts.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/vfs.h>

#include <cerrno>
#include <filesystem>
#include <system_error>

namespace vdisk::test {
namespace {

int64_t checked(int64_t result, const std::string& what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

std::string first_line(const std::string& text) { return text.substr(0, text.find('\n')); }

}  // namespace

MountSandbox::MountSandbox() {
  if (::geteuid() == 0) {
    checked(::unshare(CLONE_NEWNS), "unshare");
    checked(::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr), "mount");
  }
  std::filesystem::create_directory(mountpoint);
}

// NOLINTNEXTLINE(bugprone-exception-escape): a mount that cannot be cleared should end the test.
MountSandbox::~MountSandbox() {
  mount_.reset();
  run({"fusermount3", "-uzq", mountpoint});
}

bool MountSandbox::is_mounted() const {
  constexpr auto kFuseMagic = 0x65735546;
  struct statfs status{};
  return ::statfs(mountpoint.c_str(), &status) == 0 && status.f_type == kFuseMagic;
}

Process& MountSandbox::mount() {
  mount_ = std::make_unique<Process>(command({"mount", mountpoint}));
  wait_until("the mount answers", [&] {
    if (!mount_->running()) throw std::runtime_error("the mount ended: " + mount_->err());
    return is_mounted();
  });
  return *mount_;
}

Outcome MountSandbox::stop_mount(int signal) {
  return std::exchange(mount_, nullptr)->stop(signal);
}

OpenFile::OpenFile(const std::string& path, int flags)
    : fd_(static_cast<int>(checked(::open(path.c_str(), flags | O_CLOEXEC, 0600), path))) {}

std::string OpenFile::read(uint64_t offset, size_t length) const {
  std::string bytes(length, '?');
  bytes.resize(checked(::pread(fd(), bytes.data(), length, static_cast<off_t>(offset)), "read"));
  return bytes;
}

void OpenFile::write(uint64_t offset, std::string_view bytes) const {
  while (!bytes.empty()) {
    const int64_t moved =
        checked(::pwrite(fd(), bytes.data(), bytes.size(), static_cast<off_t>(offset)), "write");
    bytes.remove_prefix(moved);
    offset += moved;
  }
}

void OpenFile::sync() const { checked(::fsync(fd()), "fsync"); }

int errno_of(int64_t result) { return result < 0 ? errno : 0; }

LoopDevice::LoopDevice(const std::string& file)
    : path_(first_line(run_ok({"/sbin/losetup", "--find", "--show", file}))),
      in_use_(path_, O_RDONLY) {
  run_ok({"/sbin/losetup", "--detach", path_});
}

}  // namespace vdisk::test
