// Saves blockdev::FailedReads in a file, so that status still looks at those ranges after a
// restart. They are only hints: each is read again before it is reported.
#pragma once

#include <string>

#include "base/file_system.h"
#include "blockdev/io/failed_reads.h"

namespace vdisk::node {

// One caller at a time.
class FailedReadFile {
 public:
  // Loads the file in the store's `folder` into `reads`. `reads` and `files` must outlive this.
  FailedReadFile(FileSystem& files, const std::string& folder, blockdev::FailedReads& reads);
  FailedReadFile(const FailedReadFile&) = delete;
  ~FailedReadFile() { save(); }

  // Does nothing unless the ranges have changed, or the last attempt failed.
  void save();

 private:
  FileSystem& files_;
  const std::string path_;
  blockdev::FailedReads& reads_;
  std::string saved_;
};

}  // namespace vdisk::node
