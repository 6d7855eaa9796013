// Tracks the write-ahead log and the manifest that RocksDB is writing, which RocksDB's list of
// tables leaves out. The file system adapter reports to it. check_files() uses it to find a file
// that has been removed or cut short, and History uses it to notice a new log.
#pragma once

#include <cstdint>
#include <string>

#include "base/mutex.h"

namespace vdisk::metastore {

// Thread-safe.
class WrittenFiles {
 public:
  struct Written {
    std::string path;  // Empty until RocksDB has written such a file.
    uint64_t size = 0;
  };
  struct Latest {
    Written log;
    Written manifest;
    uint64_t logs = 0;  // How many logs RocksDB has begun.
  };

  Latest latest();
  // The same as latest().logs, without copying the paths.
  uint64_t logs();

  void begin_log(const std::string& path);
  // Notes that a file has grown to `size`. Files other than the current log are ignored.
  void note_append(const std::string& path, uint64_t size);
  void note_manifest(const std::string& path, uint64_t size);

 private:
  Mutex mutex_;
  Latest latest_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::metastore
