#pragma once

#include <memory>
#include <string>

#include "tests/support/sandbox.h"

namespace vdisk::test {

// A sandbox whose store can be mounted at `mountpoint`. For root, this thread and its children
// get mounts of their own, which end with them.
class MountSandbox : public Sandbox {
 public:
  MountSandbox();
  ~MountSandbox();

  std::string file(const std::string& ref) const { return mountpoint + "/" + ref; }
  bool is_mounted() const;
  // Returns once it answers.
  Process& mount();
  Outcome stop_mount(int signal = SIGTERM);

  const std::string mountpoint = path("mount point");

 private:
  std::unique_ptr<Process> mount_;
};

// A file descriptor whose calls throw.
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

// Goes away with its last user.
class LoopDevice {
 public:
  explicit LoopDevice(const std::string& file);

  const std::string& path() const { return path_; }

 private:
  const std::string path_;
  const OpenFile in_use_;
};

}  // namespace vdisk::test
