// Which disks are in use on this node, and by whom.
//
// A disk is opened by its first read, write or command, not by attaching, since listing the
// exports attaches to each. It is closed when its last lease ends; a failure that stuck to it
// ends then too, because the next opening recovers it from the drive.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "blockdev/disk.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// Thread-safe. Outlives its leases and attachments.
class OpenDisks {
  struct Entry;

 public:
  // Keeps a disk open, once it is.
  class Lease {
   public:
    Lease(OpenDisks& owner, vdiskmap::DiskId id);
    Lease(const Lease&) = delete;
    ~Lease();

    // Opens the disk if need be.
    Result<Disk*> disk();
    // Null if it is not open.
    Disk* disk_if_open();

   private:
    OpenDisks& owner_;
    const vdiskmap::DiskId id_;
    Entry* entry_;
  };

  // Marks a disk, or one of its snapshots, as in the use of a client that knows it as `ref`.
  class Attachment {
   public:
    Attachment(OpenDisks& owner, vdiskmap::DiskId id, const vdiskmap::Ref& ref);
    Attachment(const Attachment&) = delete;
    ~Attachment();

   private:
    OpenDisks& owner_;
    const std::pair<vdiskmap::DiskId, std::string> key_;
    std::multimap<std::string, vdiskmap::DiskId>::iterator name_;
  };

  explicit OpenDisks(const Context& context);

  size_t attachments(vdiskmap::DiskId id, const std::string& snapshot);
  size_t all_attachments();
  bool is_leased(vdiskmap::DiskId id);
  // Whether a client knows another disk than `except` by that name.
  bool is_known_as(const std::string& name, vdiskmap::DiskId except);
  // Whether the attachments end within `patience`. Without `snapshot`: those of the disk and of
  // all its snapshots.
  bool wait_detached(vdiskmap::DiskId id, const std::optional<std::string>& snapshot,
                     std::chrono::milliseconds patience);
  // Returns once the disk has no lease. The caller keeps new ones from being taken.
  void wait_closed(vdiskmap::DiskId id);

  // Why each disk that failed its last opening did.
  std::map<vdiskmap::DiskId, Error> failures();
  void forget_failure(vdiskmap::DiskId id);

  // Visits each disk that is open.
  void for_each(const std::function<void(vdiskmap::DiskId, Disk&)>& visit);

 private:
  struct Entry {
    size_t leases = 0;
    uint64_t leases_ever = 0;
    std::mutex opening;
    std::unique_ptr<Disk> owned;
    std::atomic<Disk*> disk = nullptr;
  };

  Entry& acquire_locked(vdiskmap::DiskId id);
  void release(vdiskmap::DiskId id, Entry& entry);
  void share_journal_limit_locked();

  const Context& context_;
  std::atomic<uint64_t> journal_limit_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::map<vdiskmap::DiskId, Entry> entries_;
  std::map<std::pair<vdiskmap::DiskId, std::string>, size_t> attachments_;
  std::multimap<std::string, vdiskmap::DiskId> attached_names_;
  std::map<vdiskmap::DiskId, Error> failures_;
};

}  // namespace vdisk::blockdev
