// A small file that remembers how much of RocksDB's log was synced, which RocksDB itself does not.
// A log that ends before the mark is damaged. A log that breaks off after the mark is taken to have
// been torn by a power cut.
//
// The mark is written after the sync that it records, and is not itself synced. So it is never too
// high, but after a power cut it may lag by as much as the kernel's writeback does.
#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "base/mutex.h"

namespace vdisk::metastore {

// Thread-safe.
class SyncedMark {
 public:
  static std::string path_in(const std::string& database_folder) {
    return database_folder + "/synced";
  }
  // A mark that is absent or damaged counts as zero.
  static Result<std::unique_ptr<SyncedMark>> open(FileSystem& files, const std::string& path);

  SyncedMark(std::unique_ptr<File> file, uint64_t sequence)
      : file_(std::move(file)), sequence_(sequence) {}

  // The sequence number of the last change that is known to be synced.
  uint64_t sequence();
  // Call this after a sync. It never lowers the mark.
  void advance(uint64_t sequence);

 private:
  const std::unique_ptr<File> file_;
  Mutex mutex_;
  uint64_t sequence_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::metastore
