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

#include "blockdev/io/disk.h"
#include "blockdev/io/failed_reads.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// Thread-safe. Outlives its leases and attachments.
class OpenDisks {
  struct Entry;

 public:
  // Keeps a disk open, once it is.
  class Lease {
   public:
    // Waits while the disk is being handed over.
    Lease(OpenDisks& owner, vdiskmap::DiskId id);
    Lease(const Lease&) = delete;
    ~Lease();

    // Opens the disk if need be.
    Result<Disk*> disk(Want want = Want::kInsist);
    // Null if it is not open.
    Disk* disk_if_open();

   private:
    friend class OpenDisks;
    Lease(OpenDisks& owner, vdiskmap::DiskId id, Entry& acquired)
        : owner_(owner), id_(id), entry_(&acquired) {}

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
    std::multimap<std::string, std::pair<vdiskmap::DiskId, std::string>>::iterator name_;
  };

  explicit OpenDisks(const Context& context);

  size_t attachments(vdiskmap::DiskId id, const std::string& snapshot);
  size_t all_attachments();
  bool is_leased(vdiskmap::DiskId id);
  std::vector<Others::Attached> list_attachments();
  // Whether a client knows another disk than `except` by that name.
  bool is_known_as(const std::string& name, vdiskmap::DiskId except);
  // Whether the attachments end within `patience`. Without `snapshot`: those of the disk and of
  // all its snapshots.
  bool wait_detached(vdiskmap::DiskId id, const std::optional<std::string>& snapshot,
                     std::chrono::milliseconds patience);
  // Returns once the disk has no lease. The caller keeps new ones from being taken.
  void wait_closed(vdiskmap::DiskId id);

  // Null unless it is open, and staying.
  std::unique_ptr<Lease> lease_if_open(vdiskmap::DiskId id);
  // None if it is not open. kBusy while it is being opened or given up.
  Result<std::optional<vdiskmap::Epoch>> epoch_of(vdiskmap::DiskId id);
  // Closes it for `heir`, or for anyone, once its leases have ended; `let_go` asks for that. kBusy
  // if they do not end soon.
  Status hand_over(vdiskmap::DiskId id, NodeId heir, const std::function<void()>& let_go);
  // A disk that fails keeps its journal.
  void checkpoint_all(bool seal);

  // Why each disk that failed its last opening did.
  std::map<vdiskmap::DiskId, Error> failures();
  void forget_failure(vdiskmap::DiskId id);

  FailedReads& failed_reads() { return failed_reads_; }

  // Visits each disk that is open.
  void for_each(const std::function<void(vdiskmap::DiskId, Disk&)>& visit);

 private:
  struct Entry {
    size_t leases = 0;
    uint64_t leases_ever = 0;
    std::mutex opening;
    std::unique_ptr<Disk> owned;
    std::atomic<Disk*> disk = nullptr;
    std::atomic<bool> is_opening = false;
    std::optional<NodeId> heir;  // While it is being handed over.
    bool is_leaving = false;     // It is closed, and its record is being told.

    bool is_staying() const { return !heir && !is_leaving; }
  };

  Entry& acquire_locked(vdiskmap::DiskId id);
  void release(vdiskmap::DiskId id, Entry& entry);
  void share_journal_limit_locked();

  const Context& context_;
  FailedReads failed_reads_;
  std::atomic<uint64_t> journal_limit_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::map<vdiskmap::DiskId, Entry> entries_;
  std::map<std::pair<vdiskmap::DiskId, std::string>, size_t> attachments_;
  std::multimap<std::string, std::pair<vdiskmap::DiskId, std::string>> attached_names_;
  std::map<vdiskmap::DiskId, Error> failures_;
};

}  // namespace vdisk::blockdev
