// Tells a database from another store's, and from a copy of itself that has diverged. RocksDB's
// sequence number cannot do that alone: an old copy that has been used since may have counted past
// a mark with different changes.
//
// A run is the writes that go to one of RocksDB's logs. A run's first write also stores a record
// with the run's number and a random id, and each HistoryMark names a run. A database has reached a
// mark only if it has that run, and did not leave the run before the mark's sequence number.
#pragma once

#include <rocksdb/db.h>
#include <rocksdb/write_batch.h>

#include <memory>
#include <string>

#include "base/mutex.h"
#include "metastore/history_marks.h"

namespace vdisk::metastore {

// Fails with kRefused if the last run of `db` was written by a node other than `node`. `folder` is
// for the message.
Status check_history_owner(rocksdb::DB& db, const std::string& folder, NodeId node);

// The error for a database in `folder` that has not reached the mark in the file `witness`.
Failure rolled_back(const std::string& folder, const std::string& witness);

// Thread-safe.
class History {
 public:
  // Fails with kCorrupt unless `db`, which has just been opened, has reached all of the marks.
  static Result<std::unique_ptr<History>> open(rocksdb::DB& db, const std::string& folder,
                                               HistoryMarks& marks);

  History(HistoryMarks& marks, uint64_t last_run, uint64_t opened_at)
      : marks_(marks), run_{marks.node(), last_run, 0, 0}, opened_at_(opened_at) {}

  // Call this before writing `batch`. It adds the current run's record to the batch, unless that is
  // stored already, and returns the run. `log` is how many logs RocksDB has begun, and a new run
  // begins when that has risen.
  Result<HistoryMark> prepare(rocksdb::WriteBatch& batch, uint64_t log);
  // Call this once that batch is synced, with the run that prepare() returned. It advances the
  // marks.
  void confirm(HistoryMark run, uint64_t sequence);

 private:
  HistoryMarks& marks_;
  Mutex mutex_;
  HistoryMark run_ VDISK_GUARDED_BY(mutex_);
  // The sequence number at which the database was opened, or zero once the first run has ended.
  uint64_t opened_at_ VDISK_GUARDED_BY(mutex_);
  // The count of logs when run_ began.
  uint64_t log_ VDISK_GUARDED_BY(mutex_) = 0;
  // Whether the record of run_ has been synced.
  bool is_stored_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::metastore
