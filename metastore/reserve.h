// A file that holds room for the metadata. When something else fills the file system, it is given
// up bit by bit, so that the store can still open, delete and collect. Its bytes are random, since
// a file system may compress or deduplicate any others.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "base/file_system.h"

namespace vdisk::metastore {

// Thread-safe. It never fails: without it, the store only has less room.
class Reserve {
 public:
  // With no `path`, it does nothing.
  Reserve(FileSystem& files, const std::string& path);

  // Gives up what a write of `bytes` lacks; or, if there is room to spare, grows toward `wanted`.
  void adjust(uint64_t bytes, uint64_t wanted);
  void give_up_all();

 private:
  void shrink_to(uint64_t size);
  void grow_to(uint64_t size);

  FileSystem& files_;
  const std::string folder_;
  std::mutex mutex_;
  std::unique_ptr<File> file_;
  uint64_t size_ = 0;
  bool has_zeroes_ = false;  // As an earlier release wrote it.
};

}  // namespace vdisk::metastore
