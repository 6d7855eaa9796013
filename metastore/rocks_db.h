// A node's RocksDB, with only the calls that a replica needs.
//
// Invariants:
// - Every write is synced before it is visible.
// - Opening never drops a write that the synced mark covers; it refuses instead.
// - The first failed write sticks until the database is reopened.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "base/file_system.h"
#include "metastore/options.h"
#include "metastore/synced_mark.h"

namespace rocksdb {
class DB;
class Env;
}  // namespace rocksdb

namespace vdisk::metastore {

// Thread-safe.
class RocksDb {
 public:
  struct Change {
    std::string key;
    std::optional<std::string> value;  // None deletes.
  };

  static Result<std::unique_ptr<RocksDb>> open(FileSystem& files, const std::string& folder,
                                               const Options& options);
  ~RocksDb();

  Result<std::optional<std::string>> get(const std::string& key);
  // Visits keys in [from, end) in order, until `visit` returns false.
  Status iterate(const std::string& from, const std::string& end,
                 const std::function<bool(std::string_view key, std::string_view value)>& visit);
  // kUnknownOutcome if the changes may appear after a reopen.
  Status write(std::span<const Change> changes);

  // Rises with every change, and never falls.
  uint64_t sequence() const;
  Status health();

 private:
  RocksDb() = default;
  void tidy();

  std::unique_ptr<SyncedMark> mark_;
  std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<rocksdb::DB> db_;
  std::mutex mutex_;
  Status health_;
};

}  // namespace vdisk::metastore
