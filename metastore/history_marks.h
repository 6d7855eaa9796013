// Evidence of how far a store's metadata has got, kept outside the metadata's own folder: one mark
// in the store's folder, and one on each other drive. Metadata that has not reached a mark has been
// lost or rolled back.
//
// Invariants:
// - A mark is written after the sync that it tells of, and is not itself synced. So it costs no
//   sync and is never too high; after a power cut it may be as stale as the kernel's writeback.
// - Each drive's mark is written by a thread of its own, so a drive that hangs holds up no change.
// - No file stays open on a drive, so it can be unmounted or made read-only.
#pragma once

#include <list>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/ids.h"

namespace vdisk::metastore {

inline constexpr const char* kMarkFile = "metadata-mark";

struct HistoryMark {
  NodeId node;
  uint64_t run = 0;  // See history.h.
  uint64_t run_id = 0;
  uint64_t sequence = 0;  // RocksDB's.
};

// Thread-safe.
class HistoryMarks {
 public:
  struct Found {
    std::string folder;
    HistoryMark mark;
  };

  // Reads the marks, and changes nothing. One that is absent, damaged or another node's is no
  // evidence. `files` must outlive the result.
  static Result<std::shared_ptr<HistoryMarks>> read(FileSystem& files, NodeId node,
                                                    const std::string& store,
                                                    std::span<const std::string> drives);

  HistoryMarks(FileSystem& files, NodeId node, std::string store, std::vector<Found> found);
  HistoryMarks(const HistoryMarks&) = delete;
  // Gives the drives a moment to take the last mark.
  ~HistoryMarks();

  NodeId node() const { return node_; }
  // As they were when they were read.
  const std::vector<Found>& found() const { return found_; }

  // Whether that drive may have a mark now that was out of reach when the marks were read.
  bool has_unread_mark(const std::string& folder) const;

  // From now on, keeps a mark on that drive. It may be called again for the same one.
  void add_drive(const std::string& folder);
  void advance(const HistoryMark& mark);

 private:
  class DriveWriter;

  FileSystem& files_;
  const NodeId node_;
  const std::string store_;
  const std::vector<Found> found_;
  std::mutex mutex_;
  HistoryMark latest_;
  std::unique_ptr<File> store_file_;
  std::list<std::shared_ptr<DriveWriter>> drives_;
};

}  // namespace vdisk::metastore
