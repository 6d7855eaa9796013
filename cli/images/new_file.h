#pragma once

#include <memory>
#include <string>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::cli {

// A regular file that gets its name only when it is whole. Until then, whatever has that name is
// untouched, and a failure or Ctrl-C leaves nothing behind. One at a time in a process.
class NewFile {
 public:
  enum class Writer : bool { kUs, kAnotherProgram };

  // With `replace`, a file that is there lends the new one its permissions.
  static Result<std::unique_ptr<NewFile>> start(const std::string& path, bool replace,
                                                Writer writer);
  NewFile(const NewFile&) = delete;
  ~NewFile();

  int fd() const { return fd_.get(); }
  // Where another program finds it meanwhile. The last part is the final name, which VMDK records.
  const std::string& scratch_path() const { return scratch_; }
  // Syncs it, and names it.
  Status publish();

 private:
  NewFile(std::string path, bool replace);
  static void remove_and_die(int signal);
  void remove_scratch() const;
  Failure cannot_write() const;

  const std::string path_;
  const std::string scratch_folder_;
  const std::string scratch_;
  const bool replace_;
  UniqueFd fd_;
  bool nameless_ = false;
};

}  // namespace vdisk::cli
