// A file in memory, through which a fuzzer gives its input to a parser that takes a path.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <string>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::test {

class MemoryFile {
 public:
  std::string path() const { return fmt::format("/proc/self/fd/{}", file_.get()); }

  void fill(std::string_view bytes) {
    VDISK_CHECK(::ftruncate(file_.get(), 0) == 0);
    VDISK_CHECK(::pwrite(file_.get(), bytes.data(), bytes.size(), 0) == std::ssize(bytes));
  }

 private:
  UniqueFd file_{::memfd_create("input", MFD_CLOEXEC)};
};

}  // namespace vdisk::test
