// Appends records to an open extent group, and makes them durable. Each replica of an open group
// has one GroupWriter.
//
// append() only puts a guest's write in the file, where a power cut can still lose it. The guest's
// flush comes from Disk::flush by way of LocalGroup::sync (in a cluster, ReplicaServer::sync on
// each replica's node) to sync(). It becomes durable in the call of File::sync there, which is an
// fdatasync.
//
//   0              synced_               end_
//   |--- durable ---|--- only written ---|
//
// Invariants:
// - Appends reach the file one at a time and in order. So whenever the process dies, the appends
//   that have returned are a prefix of the file.
// - A failed append closes the group. Otherwise recovery could replay what that append left in the
//   file after records that were written later.
// - A failed sync is permanent: no later sync() reports those records as durable. The kernel
//   reports a writeback error only once, so a plain retry would succeed without storing anything.
//   The exception is a lack of space, memory or descriptors (is_shortage). That failure ends once
//   the records have been verified, written again and synced.
// - No record header claims that more records are durable than really are (RecordHeader::synced).
//
// It is tested through whole disks, in tests/blockdev/io and
// tests/blockdev/catalog/power_cut_test.cc.
#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <vector>

#include "base/clock.h"
#include "base/mutex.h"
#include "extentstore/direct_appender.h"
#include "extentstore/group_file.h"

namespace vdisk::extentstore {

struct NewRecord {
  RecordLabel label;
  const char* payload = nullptr;
  uint64_t payload_checksum = 0;

  // `block` must stay as it is until the append returns.
  static NewRecord data(uint64_t address, const char* block);
  static NewRecord zeroes(uint64_t address, uint32_t count);
};

// Whether appended records stay in the page cache. Filling the cache costs more than all else that
// a large write does, and pushes out data that is being read.
enum class Caching : uint8_t {
  kKeep,
  kUnlessStreaming,  // Large appends bypass the cache, as long as syncs are rare.
  // As kUnlessStreaming, and other appends are evicted after their writeback. This is for records
  // that are unlikely to be read on this node.
  kAvoid,
};

// Thread-safe.
class GroupWriter {
 public:
  // Called with `end` when a sync has failed, so that the records before `end` may not be stored.
  // That comes before any attempt to store them again. If the failure was a shortage and such an
  // attempt succeeds, it is called once more, without `end`. It must not call the writer.
  using OnFailedSync = std::function<void(std::optional<RecordNo> end)>;

  // `file` holds a durable group header and nothing else.
  GroupWriter(GroupFile file, DriveId drive, OnFailedSync on_failed_sync = {},
              const Clock& clock = Clock::system())
      : file_(std::move(file)),
        drive_(drive),
        on_failed_sync_(std::move(on_failed_sync)),
        clock_(clock) {}

  GroupId id() const { return file_.identity.group; }
  DriveId drive() const { return drive_; }
  // The caller may only read from this file.
  const GroupFile& file() const { return file_; }

  // Writes the records, without syncing them, and returns the number of the first. If `at` is given
  // and the group does not end there, it writes nothing and fails with kConflict.
  Result<RecordNo> append(std::span<const NewRecord> records, Caching caching,
                          std::optional<RecordNo> at = {});
  // Waits until the group has grown to `at` or is closed, for at most `timeout`. A replica uses it
  // when a batch of records has overtaken an earlier batch on the network.
  void await_end(RecordNo at, std::chrono::milliseconds timeout);
  // Returns success once every append that returned before this call is durable. Concurrent callers
  // share one sync of the file. After a failed sync, appends fail too; see sync_health().
  Status sync();
  // Refuses further appends. It does not wait for an append that is in progress, which then fails.
  void close();
  // Closes and syncs the group, and returns the length to seal it at. On a drive that takes no
  // writes it leaves out the sync marks and the truncation, so it does not touch such a drive if
  // all records are durable already.
  Result<RecordNo> finish();

  // The number after the last record that was appended successfully.
  RecordNo end();
  // All records before this one are durable.
  RecordNo durable_end();
  // The error of the last sync, if that failed. While there is one, append() returns it.
  Status sync_health();

 private:
  bool drive_takes_writes() const;
  Status rewrite_after_failed_sync(const Status& failure, RecordNo& covered);
  void write_after_sync(uint64_t synced_records);
  void write_sync_marks() VDISK_REQUIRES(append_mutex_);
  void preallocate() VDISK_REQUIRES(append_mutex_);
  // end_ changes only under both mutexes, so either is enough to read it. clang cannot express
  // that.
  RecordNo stable_end() const VDISK_REQUIRES(append_mutex_) VDISK_UNCHECKED_LOCKING { return end_; }

  const GroupFile file_;
  const DriveId drive_;
  const OnFailedSync on_failed_sync_;
  const Clock& clock_;

  // Held across every write to the file. It is taken before mutex_. An ordinary sync does not hold
  // it, so appends go on meanwhile.
  Mutex append_mutex_;
  // Set by finish(). The writer then writes nothing more, since a repair may write to the file.
  bool is_finished_ VDISK_GUARDED_BY(append_mutex_) = false;
  RecordNo marked_ VDISK_GUARDED_BY(append_mutex_);  // The synced_ of the latest sync marks.
  RecordLabel last_label_ VDISK_GUARDED_BY(append_mutex_);
  DirectAppender direct_ VDISK_GUARDED_BY(append_mutex_);
  uint64_t small_syncs_in_a_row_ VDISK_GUARDED_BY(append_mutex_) = 0;
  // These are the file offsets up to which writeback has been started, pages have been considered
  // for eviction from the page cache, and zeroes have been preallocated.
  uint64_t writeback_end_ VDISK_GUARDED_BY(append_mutex_) = 0;
  uint64_t evicted_end_ VDISK_GUARDED_BY(append_mutex_) = 0;
  uint64_t preallocated_end_ VDISK_GUARDED_BY(append_mutex_) = 0;
  // Scratch space, which is kept to save allocations.
  std::vector<RecordHeaderBytes> headers_ VDISK_GUARDED_BY(append_mutex_);
  std::vector<iovec> parts_ VDISK_GUARDED_BY(append_mutex_);

  Mutex mutex_;  // Never held across I/O.
  CondVar sync_done_;
  CondVar grown_or_closed_;
  RecordNo end_ VDISK_GUARDED_BY(mutex_);
  RecordNo synced_ VDISK_GUARDED_BY(mutex_);  // Only the thread that set is_syncing_ changes it.
  bool is_syncing_ VDISK_GUARDED_BY(mutex_) = false;
  Status sync_health_ VDISK_GUARDED_BY(mutex_);
  std::atomic<bool> is_closed_ = false;  // Set under mutex_, and also read without it.
};

}  // namespace vdisk::extentstore
