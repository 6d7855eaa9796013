// A node's RocksDB, with only the calls that a replica needs.
//
// Invariants:
// - Every write is synced before it is visible.
// - Opening never drops a write that the synced mark or a history mark covers; it refuses instead.
// - The first failure of a write or of background work sticks until the database is reopened. After
//   a shortage of room, descriptors or memory it reopens itself, and until then it only reads.
#pragma once

#include <chrono>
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
#include "metastore/rocks_files.h"
#include "metastore/synced_mark.h"

namespace rocksdb {
class DB;
class Env;
struct Options;
}  // namespace rocksdb

namespace vdisk::metastore {

// What the keys of a store that is in no cluster start with. The rest of the space is a replica's.
inline constexpr char kLoneKeys = 'k';
// A key that the database has once it has run as a cluster's replica.
inline constexpr const char* kReplicaStarted = "a";

class History;

// Whether a failure passes by itself, or once somebody frees space.
inline bool is_shortage(Code code) { return code == Code::kNoSpace || code == Code::kExhausted; }

// Thread-safe.
class RocksDb {
 public:
  struct Change {
    std::string key;
    std::optional<std::string> value;  // None deletes.
  };

  static Result<std::unique_ptr<RocksDb>> open(FileSystem& files, const std::string& folder,
                                               const Options& options);
  // Makes a database that open() refuses into one that it takes, once the history marks are gone.
  // It rewrites the files in `folder`, so keep a copy.
  static Status salvage(FileSystem& files, const std::string& folder);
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
  // As health(), but it never reopens the database, and so never waits.
  Status current_health();
  // See Store::warnings.
  std::vector<std::string> warnings();

 private:
  RocksDb(FileSystem& files, std::string folder, const Options& options);
  // These two need life_mutex_, exclusively.
  Status start();
  void start_again();
  Status check_complete(const rocksdb::Options& rocks);
  bool has_shortage_passed(Code shortage);
  // A lock on life_mutex_, with db_ not null.
  Result<std::shared_lock<std::shared_mutex>> lock_open();
  void note_failure(const Error& cause);
  void count_writes(int change);
  Status merge_all_tables();
  void tidy();

  FileSystem& files_;
  const std::string folder_;
  const Options options_;
  Reserve reserve_;
  std::unique_ptr<SyncedMark> mark_;
  WrittenFiles written_;
  std::unique_ptr<rocksdb::Env> env_;
  std::shared_mutex life_mutex_;
  uint64_t life_ = 0;
  std::unique_ptr<History> history_;  // Null without marks.
  std::mutex mutex_;
  Status health_;
  int writes_under_way_ = 0;
  std::chrono::steady_clock::time_point writes_moved_at_;
  // Null if a reopen failed. It is the last member, since its threads use the others.
  std::unique_ptr<rocksdb::DB> db_;
};

}  // namespace vdisk::metastore
