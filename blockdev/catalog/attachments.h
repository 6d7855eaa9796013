#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/io/failed_reads.h"
#include "blockdev/io/traffic.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// Which disks and snapshots this node's clients are using. It is thread-safe, and outlives the
// devices that it tracks.
class Attachments {
 public:
  struct Client {
    vdiskmap::DiskId disk;
    vdiskmap::Ref ref;  // What the client knows the disk or snapshot as.
    // Null for a command such as export, whose requests are neither counted nor limited.
    std::shared_ptr<Traffic::DiskTraffic> traffic = nullptr;
    bool is_read_only = false;
  };

  explicit Attachments(const Clock& clock) : clock_(clock) {}

  // Wraps `device` for a client. It counts as attached until the result is destroyed. Its requests
  // are counted and limited, and its reads that meet damage are noted in failed_reads().
  std::unique_ptr<Device> track(std::unique_ptr<Device> device, const Client& client);

  // `snapshot` is empty for the disk itself.
  size_t count(vdiskmap::DiskId id, const std::string& snapshot);
  size_t count_all();
  std::vector<AttachmentInfo> list();
  // Whether a client knows a disk other than `except` by that name.
  bool is_known_as(const std::string& name, vdiskmap::DiskId except);
  // Returns whether the attachments end within `patience`. Without `snapshot`, it waits for those
  // of the disk and of all its snapshots.
  bool wait_detached(vdiskmap::DiskId id, const std::optional<std::string>& snapshot,
                     std::chrono::milliseconds patience);

  FailedReads& failed_reads() { return failed_reads_; }

 private:
  class TrackedDevice;
  using Key = std::pair<vdiskmap::DiskId, std::string>;  // A disk, and a snapshot's name or none.
  using Names = std::multimap<std::string, Key>;

  Names::iterator add(const Client& client);
  void remove(Names::iterator attachment);

  const Clock& clock_;
  FailedReads failed_reads_;
  Mutex mutex_;
  CondVar detached_;
  std::map<Key, size_t> counts_ VDISK_GUARDED_BY(mutex_);
  Names names_ VDISK_GUARDED_BY(mutex_);  // One entry an attachment, under the disk's name then.
};

}  // namespace vdisk::blockdev
