// Evidence of how far a store's metadata has got, kept outside the metadata's own folder: one mark
// in the store's folder, and one on each other drive. Metadata that has not reached a mark has been
// lost or rolled back.
//
// Invariants:
// - A mark is written after the sync that it records, and is not itself synced. So it costs no sync
//   and is never too high, but after a power cut it may lag by as much as the kernel's writeback.
// - Each drive's mark is written by a thread of its own, so a drive that hangs holds up no change.
// - No mark stays open on those drives, so they can be unmounted or made read-only.
#pragma once

#include <list>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/ids.h"
#include "base/mutex.h"

namespace vdisk::metastore {

inline constexpr const char* kMarkFile = "metadata-mark";

struct HistoryMark {
  NodeId node;
  uint64_t run = 0;  // The run's number. history_internal.h explains runs.
  uint64_t run_id = 0;
  uint64_t sequence = 0;  // RocksDB's sequence number of a change that has been synced.
};

// Thread-safe.
class HistoryMarks {
 public:
  struct Found {
    std::string folder;
    HistoryMark mark;
  };

  // Reads the marks in the folder `store` and on the `drives`, and changes nothing. It leaves out a
  // mark that is absent, damaged or another node's, and a drive that does not answer within 5 s.
  // `files` must outlive the result.
  static Result<std::shared_ptr<HistoryMarks>> read(FileSystem& files, NodeId node,
                                                    const std::string& store,
                                                    std::span<const std::string> drives);

  HistoryMarks(FileSystem& files, NodeId node, std::string store, std::vector<Found> found);
  HistoryMarks(const HistoryMarks&) = delete;
  // Waits up to 2 s for the drives' threads to write the last mark.
  ~HistoryMarks();

  NodeId node() const { return node_; }
  // The marks as read() found them, which advance() does not change.
  const std::vector<Found>& found() const { return found_; }

  // Whether the drive in `folder` may have a mark that read() did not see, as when it was mounted
  // late. The metadata has not been checked against such a mark.
  bool has_unread_mark(const std::string& folder) const;

  // Keeps a mark on the drive in `folder` from now on. Adding a drive twice is harmless.
  void add_drive(const std::string& folder);
  // Writes the mark in the store's folder, and hands it to the drives' threads.
  void advance(const HistoryMark& mark);

 private:
  class DriveWriter;

  FileSystem& files_;
  const NodeId node_;
  const std::string store_;
  const std::vector<Found> found_;
  Mutex mutex_;
  HistoryMark latest_ VDISK_GUARDED_BY(mutex_);
  std::unique_ptr<File> store_file_ VDISK_GUARDED_BY(mutex_);
  std::list<std::shared_ptr<DriveWriter>> drives_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::metastore
