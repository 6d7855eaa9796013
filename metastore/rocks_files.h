#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "base/file_system.h"

namespace rocksdb {
class FileSystem;
}

namespace vdisk::metastore {

// RocksDB keeps only the text of some errors. This in a text says that its code was kExhausted.
inline constexpr std::string_view kShortageText = "out of files or memory for now";

// However many tables there are, no more than this many keep a descriptor between reads.
inline constexpr size_t kMostOpenTables = 40;

// The log and the manifest that RocksDB is writing. Thread-safe.
class WrittenFiles {
 public:
  struct Written {
    std::string path;
    uint64_t size = 0;
  };
  struct Latest {
    Written log;
    Written manifest;
    uint64_t logs = 0;  // How many have been begun.
  };

  Latest latest();
  uint64_t logs();
  void begin_log(const std::string& path);
  // It ignores any file but the log.
  void note_append(const std::string& path, uint64_t size);
  void note_manifest(const std::string& path, uint64_t size);

 private:
  std::mutex mutex_;
  Latest latest_;
};

// Puts RocksDB on `files`. Both arguments must outlive the result. It takes no file lock: the
// caller makes sure that one process at a time opens the database.
std::shared_ptr<rocksdb::FileSystem> make_rocks_files(FileSystem& files, WrittenFiles& written);

}  // namespace vdisk::metastore
