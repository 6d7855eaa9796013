// A node's RocksDB, with only the calls that a replica needs.
//
// Invariants:
// - Every write is synced before it is visible.
// - Opening never drops a write that the synced mark covers; it refuses instead.
// - The first failed write sticks until the database is reopened. After ENOSPC it reopens itself,
//   for reading alone as long as there is no room.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <span>
#include <string>
#include <string_view>

#include "base/file_system.h"
#include "metastore/options.h"
#include "metastore/reserve.h"
#include "metastore/synced_mark.h"

namespace rocksdb {
class DB;
class Env;
}  // namespace rocksdb

namespace vdisk::metastore {

// What the keys of a store that is in no cluster start with. The rest of the space is a replica's.
inline constexpr char kLoneKeys = 'k';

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
  // Names the database's present life, if it takes changes.
  Result<uint64_t> begin_changes();
  // kUnknownOutcome if the changes may appear after a reopen. Refuses them if there has been one
  // since `life`, as what they were based on may no longer hold.
  Status write(std::span<const Change> changes, uint64_t life);
  Status reclaim();

  // Rises with every change, and never falls.
  uint64_t sequence();
  Status health();
  // Whether it is for lack of room that the last write failed.
  bool is_full() { return current_health().is(Code::kNoSpace); }

 private:
  RocksDb(FileSystem& files, std::string folder, const Options& options);
  // These two need life_mutex_, exclusively.
  Status start();
  void start_again();
  Status current_health();
  Status merge_all_tables();
  void tidy();

  FileSystem& files_;
  const std::string folder_;
  const Options options_;
  Reserve reserve_;
  std::unique_ptr<SyncedMark> mark_;
  std::unique_ptr<rocksdb::Env> env_;
  std::shared_mutex life_mutex_;
  uint64_t life_ = 0;
  std::unique_ptr<rocksdb::DB> db_;  // Null if a reopen failed.
  std::mutex mutex_;
  Status health_;
};

}  // namespace vdisk::metastore
