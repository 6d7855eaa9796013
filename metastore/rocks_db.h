// A node's RocksDB database, with only the calls that LocalStore and a cluster's ReplicaDb need.
// key_space.h lists its keys.
//
// Invariants:
// - Every write is synced before it is visible.
// - Opening never drops a write that the SyncedMark or a HistoryMark covers. It fails instead.
// - The first failure of a write or of background work sticks until the database is reopened, and
//   meanwhile the database only serves reads. If the failure was a shortage of space, descriptors
//   or memory, the database reopens itself once that has passed.
//
// rocks_db.cc has the reads and writes, and rocks_db_open.cc opens, reopens and closes.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "base/file_system.h"
#include "base/mutex.h"
#include "metastore/options.h"
#include "metastore/reserve.h"
#include "metastore/synced_mark.h"
#include "metastore/write_health.h"
#include "metastore/written_files.h"

namespace rocksdb {
class DB;
class Env;
}  // namespace rocksdb

namespace vdisk::metastore {

class History;

// Thread-safe.
class RocksDb {
 public:
  struct Change {
    std::string key;
    std::optional<std::string> value;  // With no value, the key is deleted.
  };

  // On a full file system, an existing database opens for reading only, and health() says so.
  static Result<std::unique_ptr<RocksDb>> open(FileSystem& files, const std::string& folder,
                                               const Options& options);
  // Repairs a database that open() refuses, at the price of the changes that it has lost. The
  // caller must also remove the history marks. It rewrites the files in `folder`, so keep a copy.
  static Status salvage(FileSystem& files, const std::string& folder);
  ~RocksDb();

  Result<std::optional<std::string>> get(std::string_view key);
  // Visits the keys in [from, end) in order, until `visit` returns false. A range in which scans
  // keep passing many tombstones is compacted in the background.
  Status iterate(const std::string& from, const std::string& end,
                 const std::function<bool(std::string_view key, std::string_view value)>& visit);

  // Call this before reading what a write will be based on, and pass the result to write(). It
  // returns how often the database has been opened, and fails if the database takes no changes.
  Result<uint64_t> begin_changes();
  // Applies the changes atomically, and returns once they are durable. kUnknownOutcome means that
  // they may appear after a reopen. For that reason it refuses the changes if the database has been
  // reopened since begin_changes() returned `open_count`: what the caller read may be out of date.
  Status write(std::span<const Change> changes, uint64_t open_count);
  // See Store::reclaim.
  Status reclaim();

  // RocksDB's sequence number, which rises with every change. It is zero while a reopen has failed.
  uint64_t sequence();
  // Why changes are refused, if they are. It first reopens the database if a shortage has passed.
  Status health();
  // The same as health(), but it never reopens the database, and so never waits.
  Status current_health() { return health_.status(); }
  // See Store::warnings.
  std::vector<std::string> warnings();

 private:
  RocksDb(FileSystem& files, std::string folder, const Options& options);

  Status open_db() VDISK_REQUIRES(db_mutex_);
  bool has_shortage_passed(Code shortage);
  void reopen_after(Code shortage);
  // Counts the tombstones that a scan has passed, and returns true if it is time to drop them.
  bool note_tombstones(uint64_t passed, uint64_t visited);
  // Returns `read(db)`. If an earlier reopen has failed, it first tries another.
  template <typename Read>
  std::invoke_result_t<Read, rocksdb::DB&> with_open_db(const Read& read);

  FileSystem& files_;
  const std::string folder_;
  const Options options_;
  Reserve reserve_;
  WrittenFiles written_;
  WriteHealth health_;
  std::atomic<uint64_t> tombstones_passed_ = 0;  // Since note_tombstones() last returned true.
  // These two are set by open(), and never change afterwards.
  std::unique_ptr<SyncedMark> synced_mark_;
  std::unique_ptr<rocksdb::Env> env_;

  // Both reads and writes of keys hold this shared. Only opening holds it exclusively.
  SharedMutex db_mutex_;
  uint64_t open_count_ VDISK_GUARDED_BY(db_mutex_) = 0;
  std::unique_ptr<History> history_ VDISK_GUARDED_BY(db_mutex_);  // Null without Options::marks.
  // Null if a reopen has failed, and health_ then says why. It is the last member, so that it is
  // destroyed first: RocksDB's threads use the other members.
  std::unique_ptr<rocksdb::DB> db_ VDISK_GUARDED_BY(db_mutex_);
};

}  // namespace vdisk::metastore
