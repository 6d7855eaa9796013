// Creates an export's file atomically.
#pragma once

#include <memory>
#include <string>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::cli {

// A regular file that gets its name only when it is complete. Until then, any file of that name is
// untouched, and a failure or Ctrl-C leaves nothing behind. A process may have only one NewFile at
// a time, since the signal handler knows of only one.
class NewFile {
 public:
  enum class Writer : bool { kUs, kAnotherProgram };

  // With `replace`, publish() replaces an existing file, and gives the new one its permissions.
  static Result<std::unique_ptr<NewFile>> start(const std::string& path, bool replace,
                                                Writer writer);
  NewFile(const NewFile&) = delete;
  ~NewFile();

  int fd() const { return fd_.get(); }
  // The path at which Writer::kAnotherProgram finds the file until publish(). It ends with the
  // final file name, because a VMDK records its own name.
  const std::string& scratch_path() const { return scratch_; }
  // Syncs the file, renames it into place, and syncs its folder.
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
