// Tells a database from another store's, and from a copy of itself that has gone its own way, which
// RocksDB's sequence number alone cannot. Private to RocksDb.
//
// A run is the writes to one of RocksDB's logs. Its first write also stores a record with the run's
// number and a random id, and each HistoryMark names a run. So a database has reached a mark only
// if it has that run, and did not leave the run before the mark.
#pragma once

#include <mutex>
#include <string>

#include "metastore/history_marks.h"

namespace rocksdb {
class DB;
class WriteBatch;
}  // namespace rocksdb

namespace vdisk::metastore {

// kRefused if `db`, in `folder`, has been written as another node's.
Status check_history_owner(rocksdb::DB& db, const std::string& folder, NodeId node);

// The error for metadata in `folder` that lacks what the file at `witness` tells of.
Failure rolled_back(const std::string& folder, const std::string& witness);

// Thread-safe.
class History {
 public:
  // kCorrupt unless `db`, which has just been opened, has reached all of the marks.
  static Result<std::unique_ptr<History>> open(rocksdb::DB& db, const std::string& folder,
                                               HistoryMarks& marks);

  History(HistoryMarks& marks, uint64_t last_run, uint64_t opened_at)
      : marks_(marks), run_{marks.node(), last_run, 0, 0}, opened_at_(opened_at) {}

  // Adds the run's record to `batch`, unless it is stored already. `log` counts RocksDB's logs.
  Result<HistoryMark> prepare(rocksdb::WriteBatch& batch, uint64_t log);
  // Once that batch is synced, with what prepare() gave.
  void confirm(HistoryMark run, uint64_t sequence);

 private:
  HistoryMarks& marks_;
  std::mutex mutex_;
  HistoryMark run_;
  uint64_t opened_at_;  // Zero after the first run.
  uint64_t log_ = 0;
  bool is_stored_ = false;
};

}  // namespace vdisk::metastore
