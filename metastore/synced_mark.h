// Remembers how much of RocksDB's log was synced, which RocksDB itself does not. A log that ends
// before the mark is damaged; one that breaks off after it was only torn by a power cut.
//
// The mark is written after the sync that it tells of, and is not itself synced. So it is never
// too high, and after a power cut it may be as stale as the kernel's writeback.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "base/file_system.h"

namespace vdisk::metastore {

class SyncedMark {
 public:
  static Result<std::unique_ptr<SyncedMark>> open(FileSystem& files, const std::string& path);

  SyncedMark(std::unique_ptr<File> file, uint64_t sequence)
      : file_(std::move(file)), sequence_(sequence) {}

  // Both are thread-safe.
  uint64_t sequence();
  void advance(uint64_t sequence);

 private:
  const std::unique_ptr<File> file_;
  std::mutex mutex_;
  uint64_t sequence_;
};

}  // namespace vdisk::metastore
