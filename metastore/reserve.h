// A ballast file that holds space for the metadata. When something else fills the file system, the
// file is shrunk bit by bit, so that the store can still open, delete disks and run gc. Its bytes
// are random, since a file system could compress or deduplicate any others.
#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "base/mutex.h"

namespace vdisk::metastore {

// Thread-safe. It reports no errors, since without a reserve the store merely has less space left
// in an emergency.
class Reserve {
 public:
  // With an empty `path`, there is no file and the calls do nothing.
  Reserve(FileSystem& files, const std::string& path);

  // Call this before writing `bytes` of metadata. If the file system lacks the space for that, the
  // file shrinks by what is lacking. Otherwise it moves toward the size `wanted`, but grows only
  // while there is plenty of space.
  void adjust(uint64_t bytes, uint64_t wanted);
  void give_up_all();

 private:
  void shrink_to(uint64_t size) VDISK_REQUIRES(mutex_);
  void grow_to(uint64_t size) VDISK_REQUIRES(mutex_);

  FileSystem& files_;
  const std::string folder_;
  Mutex mutex_;
  std::unique_ptr<File> file_ VDISK_GUARDED_BY(mutex_);
  uint64_t size_ VDISK_GUARDED_BY(mutex_) = 0;
  // An earlier release filled the file with zeroes, so it is rewritten once there is space.
  bool has_zeroes_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::metastore
