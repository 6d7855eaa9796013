// Appends to an open extent group.
//
// Invariants:
// - Appends reach the file one at a time and in order, so those that have returned are a prefix
//   of it whenever the process dies.
// - After a failed append there is no other: what it left behind could otherwise be replayed
//   after later records.
// - A failed sync sticks. The kernel forgets the failure, and a retry would report success. After
//   a shortage it ends once the records have been checked, written again and synced.
// - No header claims more as synced than was.
#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <span>
#include <vector>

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

// Whether appended records stay in the page cache. Filling it costs more than all else that a large
// write does, and pushes out what is being read.
enum class Caching : uint8_t {
  kKeep,
  kUnlessStreaming,  // As kAvoid for large appends, while no sync comes between them.
  kAvoid,            // For what nobody reads here.
};

// Thread-safe.
class GroupWriter {
 public:
  // Is told, before anything else is tried, that a sync has failed to store the records before
  // `end`; and with no `end`, that they have been stored after all.
  using OnFailedSync = std::function<void(std::optional<RecordNo> end)>;

  // `file` holds a durable group header and nothing else.
  GroupWriter(GroupFile file, DriveId drive, OnFailedSync on_failed_sync = {})
      : file_(std::move(file)), drive_(drive), on_failed_sync_(std::move(on_failed_sync)) {}

  GroupId id() const { return file_.identity.group; }
  DriveId drive() const { return drive_; }
  // For reading only.
  const GroupFile& file() const { return file_; }

  // Returns the number of the first record. kConflict if that would not be `at`.
  Result<RecordNo> append(std::span<const NewRecord> records, Caching caching,
                          std::optional<RecordNo> at = {});
  // Gives appends that have been overtaken that long to bring the end to `at`. Returns at once if
  // there will be no more.
  void await_end(RecordNo at, std::chrono::milliseconds patience);
  // Makes durable every append that has returned. Concurrent callers share one sync.
  Status sync();
  // Ends the appends without waiting: one that is under way fails.
  void close();
  // Ends the appends, syncs, and returns the group's length. On a drive that takes no writes it
  // writes nothing, and so does not touch the drive if all is durable.
  Result<RecordNo> finish();

  // The end of the appends that succeeded.
  RecordNo end();
  RecordNo durable_end();
  // The failed sync, if there was one.
  Status sync_health();

 private:
  bool drive_takes_writes() const;
  Status store_again(const Status& failure, RecordNo& covered);

  // These need append_mutex_.
  void write_marks();
  void write_ahead();

  const GroupFile file_;
  const DriveId drive_;
  const OnFailedSync on_failed_sync_;

  std::mutex append_mutex_;  // Held across writes to the file. Taken before mutex_.
  bool finished_ = false;    // Others may now write to the file.
  RecordNo marked_;
  RecordLabel last_label_;
  uint64_t writeback_from_ = 0;
  uint64_t dropped_ = 0;  // From the page cache.
  DirectAppender direct_;
  uint64_t small_syncs_ = 0;
  uint64_t written_ahead_ = 0;
  std::vector<RecordHeaderBytes> headers_;  // Scratch.
  std::vector<iovec> parts_;                // Scratch.

  std::mutex mutex_;
  std::condition_variable sync_done_;
  std::condition_variable grown_;
  RecordNo end_;                      // Changed under both mutexes.
  std::atomic<bool> closed_ = false;  // Set under mutex_.
  RecordNo synced_;
  bool syncing_ = false;
  Status sync_health_;
};

}  // namespace vdisk::extentstore
