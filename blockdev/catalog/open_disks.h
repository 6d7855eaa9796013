// The disks that this node has open.
//
// A disk is opened by its first read, write or command. Attaching does not open it, since listing
// the NBD exports attaches to every disk. A disk is closed when its last Handle ends. A failure
// that has stuck to it ends then too, because the next opening recovers the disk from the drive.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>

#include "base/log.h"
#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/io/disk.h"

namespace vdisk::blockdev {

// Thread-safe. It outlives its handles.
class OpenDisks {
  struct Entry;

 public:
  // Keeps a disk open, once anybody has opened it.
  class Handle {
   public:
    // Waits while the disk is being handed over to another node.
    Handle(OpenDisks& disks, vdiskmap::DiskId id);
    Handle(const Handle&) = delete;
    ~Handle();

    // Opens the disk if it is not open: takes ownership, and replays the journal.
    Result<Disk*> disk(Takeover takeover);
    // Does the same, but does not wait for an earlier owner's lease to expire. The disk's requests,
    // disk() and the end of the last handle do.
    Result<Disk*> take(Takeover takeover) { return open(takeover, LeaseWait::kLater); }
    // Returns null if the disk is not open.
    Disk* disk_if_open();

   private:
    friend class OpenDisks;
    Handle(OpenDisks& disks, vdiskmap::DiskId id, Entry& acquired)
        : disks_(disks), id_(id), entry_(&acquired) {}
    Result<Disk*> open(Takeover takeover, LeaseWait wait);

    OpenDisks& disks_;
    const vdiskmap::DiskId id_;
    Entry* entry_;
  };

  OpenDisks(const Disk::Dependencies& dependencies, OwnerProtocol& owners, Log log);

  size_t disks_at_once() const { return dependencies_.options.disks_at_once; }
  // Whether the disk has a handle.
  bool is_in_use(vdiskmap::DiskId id);
  // Returns once the disk has no handle. The caller has a CatalogLock on the disk, which keeps
  // clients and commands from taking new handles.
  void wait_closed(vdiskmap::DiskId id);
  // Returns null unless the disk is open, and is not being handed over.
  std::unique_ptr<Handle> handle_if_open(vdiskmap::DiskId id);
  // Returns none if the disk is not open. Fails with kBusy while it is being opened or given up.
  Result<std::optional<vdiskmap::Epoch>> epoch_of(vdiskmap::DiskId id);
  // Closes the disk, and releases it to `successor`, or to any node if that is none. It calls
  // `drop_handles` to have the clients' handles ended, and fails with kBusy if others remain.
  Status hand_over(vdiskmap::DiskId id, NodeId successor,
                   const std::function<void()>& drop_handles);

  // Visits the disk, and returns true, if it is open and is not being handed over.
  bool visit(vdiskmap::DiskId id, const std::function<void(Disk&)>& use);
  // Visits the first such disk after that id, and returns its id.
  std::optional<vdiskmap::DiskId> visit_next(
      vdiskmap::DiskId after, const std::function<void(vdiskmap::DiskId, Disk&)>& use);
  // Visits each such disk.
  void for_each(const std::function<void(vdiskmap::DiskId, Disk&)>& use);
  // Checkpoints the open disks side by side, and with `seal` also seals their journals. A disk for
  // which that fails keeps its journal, and one such failure is returned.
  Status try_checkpoint_all(bool seal);
  void checkpoint_all(bool seal) { best_effort(try_checkpoint_all(seal)); }
  Agenda& agenda() { return shared_.agenda; }
  const Options& options() const { return dependencies_.options; }

  // The error of each disk whose last opening failed.
  std::map<vdiskmap::DiskId, Error> failures();
  void forget_failure(vdiskmap::DiskId id);

 private:
  // mutex_ guards the members that are neither atomic nor guarded by `opening`.
  struct Entry {
    size_t handles = 0;
    uint64_t handles_ever = 0;
    std::optional<NodeId> successor;  // Set while the disk is being handed over.
    bool is_releasing = false;        // The disk is closed, and its lease is being released.

    Mutex opening;
    std::unique_ptr<Disk> owned VDISK_GUARDED_BY(opening);
    std::atomic<Disk*> disk = nullptr;  // The same as `owned`, without the lock.
    std::atomic<bool> is_opening = false;

    bool is_staying() const { return !successor && !is_releasing; }
  };

  Result<std::unique_ptr<Disk>> open(vdiskmap::DiskId id, Takeover takeover, LeaseWait wait);
  Entry& acquire_locked(vdiskmap::DiskId id) VDISK_REQUIRES(mutex_);
  void release(vdiskmap::DiskId id, Entry& entry) VDISK_EXCLUDES(mutex_);

  const Disk::Dependencies dependencies_;
  OwnerProtocol& owners_;
  const Log log_;
  Disk::Shared shared_;
  Mutex mutex_;
  CondVar changed_;
  std::map<vdiskmap::DiskId, Entry> entries_ VDISK_GUARDED_BY(mutex_);
  std::map<vdiskmap::DiskId, Error> failures_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
