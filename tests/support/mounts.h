// Helpers for tests that use 'vdisk mount', kernel file systems or loop devices.
#pragma once

#include <memory>
#include <string>

#include "tests/support/sandbox.h"

namespace vdisk::test {

// A sandbox whose store can be mounted at `mountpoint`. When run as root, it moves this thread into
// a new mount namespace, so no mount outlives the test and its child processes.
class MountSandbox : public Sandbox {
 public:
  MountSandbox();
  ~MountSandbox();

  // The path at which a disk or snapshot appears in the mount.
  std::string file(const std::string& ref) const { return mountpoint + "/" + ref; }
  bool is_mounted() const;
  // Starts 'vdisk mount', and returns once the file system answers.
  Process& mount();
  Outcome stop_mount(int signal = SIGTERM);

  const std::string mountpoint = path("mount point");

 private:
  std::unique_ptr<Process> mount_;
};

// An open file whose methods throw if the system call fails.
class OpenFile {
 public:
  OpenFile(const std::string& path, int flags);

  int fd() const { return fd_.get(); }
  std::string read(uint64_t offset, size_t length) const;
  void write(uint64_t offset, std::string_view bytes) const;
  void sync() const;

 private:
  UniqueFd fd_;
};

// The errno of a system call that returned `result`, or zero.
int errno_of(int64_t result);

// A loop device over `file`. The kernel detaches it once this object and all other users have
// closed it.
class LoopDevice {
 public:
  explicit LoopDevice(const std::string& file);

  const std::string& path() const { return path_; }

 private:
  const std::string path_;
  const OpenFile in_use_;
};

}  // namespace vdisk::test
