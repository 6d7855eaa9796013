// An open disk: one that this node owns and has recovered. Start here to follow a request.
//
//   write   appends records to the Journal, and notes in the View where the blocks now lie. It
//           returns once every replica has the records in its file. They need not be durable yet.
//   flush   syncs the journal's open group. This is where writes become durable: see Disk::flush.
//           Except after a failure it stores no metadata, since recovery replays the journal.
//   read    asks the View for a ReadPlan, which BlockReader then carries out with no lock held.
//
// A checkpoint (disk_checkpoint.cc) folds the journal into the block map in the background, so that
// the journal to replay stays short. disk_background.cc decides when.
//
// Invariants:
// - The view is the disk's committed root plus its journal, replayed in order. A change reaches the
//   journal and the view in one step, under write_mutex_.
// - A checkpoint syncs the records that it covers, then stores their extents and map nodes, and
//   then commits with one CAS. Until that CAS the old root and journal are whole.
// - A root is handed out only by a commit that also ends the generation. So a map node of the
//   current generation belongs to this disk alone.
// - The last block may hold stale bytes past the disk's end. Growing the disk zeroes them first.
// - A change is acknowledged only once every change that it could have seen has reached all
//   replicas.
// - Only a client's request ever waits for a drive that is hung, or for a lock that is held by such
//   a request. All other calls fail with kUnavailable.
//
// Lock order: checkpoint_mutex_, write_mutex_, then those of the journal and the view. Several
// disks are locked in the order of their ids.
#pragma once

#include <atomic>
#include <memory>
#include <span>

#include "blockdev/io/agenda.h"
#include "blockdev/io/backlog.h"
#include "blockdev/io/device.h"
#include "blockdev/io/failed_sync_state.h"
#include "blockdev/io/garbage_account.h"
#include "blockdev/io/journal.h"
#include "blockdev/io/owner_lease.h"
#include "blockdev/io/recovery.h"
#include "blockdev/io/view.h"
#include "blockdev/io/write_plan.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// A disk's content at one instant, which never changes.
struct Image {
  uint64_t size = 0;
  vdiskmap::MapRoot root;
  vdiskmap::Generation generation;
  std::shared_ptr<RootPin> pin;  // Keeps the root from gc, since no key may refer to it yet.
  vdiskmap::Branch branch = {};  // Set only for the image of a disk.
  vdiskmap::Generation newest_data = {};  // See SnapshotRecord::newest_data.
};

// Thread-safe.
class Disk final : public Device {
 public:
  // What all of a node's open disks share. It outlives them.
  struct Dependencies {
    vdiskmap::Maps& maps;
    GroupStore& groups;
    GuardRegistry& guards;
    GarbageBudget& budget;
    const Clock& clock;
    const Options& options;
  };

  // The state that a node's open disks keep together. It outlives them.
  struct Shared {
    Backlog::Sums backlogs;
    Agenda agenda;
  };
  // Background work that a disk may need.
  enum class Chore : uint8_t { kNone, kCheckpoint, kClose, kProbeDrive };

  // Replays the journal of a disk whose `record` this node has just taken, within `guard`.
  static Result<std::unique_ptr<Disk>> recover(const Dependencies& dependencies,
                                               const ReadGuard& guard,
                                               const vdiskmap::DiskRecord& record,
                                               const MakeOwnerLease& make_lease, Shared& shared);
  Disk(const Disk&) = delete;

  uint64_t size() override { return view_.size(); }
  bool read_only() override { return false; }
  Status read(uint64_t offset, std::span<char> buffer) override;
  Status write(uint64_t offset, std::string_view bytes) override;
  Status zero(uint64_t offset, uint64_t length) override;
  Status flush() override;
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override;
  Status prefetch(uint64_t offset, uint64_t length) override;

  // Folds all changes so far into the block map.
  Status checkpoint();
  // Checkpoints, and leaves no journal for the next owner to replay. The disk stays usable.
  Status close();
  // Whether checkpoint() has anything to do, and whether close() may have. Neither ever waits.
  bool has_backlog() const { return backlog_.records() > 0; }
  bool has_journal() const { return has_backlog() || may_list_groups_; }
  Status resize(uint64_t size);
  // Returns images of all of `disks` at one instant. The disks are distinct, and in the order of
  // their ids.
  static Result<std::vector<Image>> capture(std::span<Disk* const> disks);
  Result<Image> capture();

  // Called when the disk is due on the Agenda, by one thread at a time. It does no I/O. If it finds
  // no chore, it puts the disk down for its next visit, if it needs one. Otherwise the caller does
  // so, after it has passed the chore to do_chore().
  Chore plan_chore();
  Status do_chore(Chore chore);
  // Lets an owner that has been replaced find out, and so let go, even if it has no requests.
  Status check_ownership();

  // How many blocks are not holes, counting the journal's changes too.
  Result<uint64_t> allocated_blocks();
  // Visits the runs of the last checkpoint's block map from `from` on, until `visit` returns false.
  Status visit_map(BlockNo from, const std::function<bool(const vdiskmap::Run&)>& visit);
  // For defragmenting: appends what the runs' blocks hold now once more, in order. Returns how many
  // bytes that was.
  Result<uint64_t> rewrite(const std::vector<vdiskmap::Run>& runs);

  // Fails if the disk takes no more writes, because it is fenced or a sync has failed.
  Status health();
  vdiskmap::Epoch epoch() const { return record_.epoch(); }
  // DiskRecord::attachment_resets, as it was when the disk was opened.
  uint64_t attachment_resets() const { return attachment_resets_; }
  OwnerLease& lease() { return *lease_; }
  // These count the requests of this node's own clients, but not those that other nodes forward.
  void count_own_request() { own_requests_.fetch_add(1, std::memory_order_relaxed); }
  uint64_t own_requests() const { return own_requests_; }

 private:
  // The changes that a checkpoint is about to store, and the place in the journal where they end.
  struct Frozen {
    std::shared_ptr<const Overlay> changes;
    Journal::Cut cut;
    GarbageAccount::Totals totals;
  };
  // What a change is expected to add, which decides for how long it waits.
  struct Cost {
    uint64_t records = 0;
    uint64_t garbage = 0;  // In bytes.
    uint64_t trimmed_blocks = 0;
  };
  // What plan_chore() remembers from one visit to the next. The times are ticks of the Agenda.
  struct Visits {
    uint64_t next_second = 0;
    uint64_t written_at = 0;  // When the journal was first seen at `position`.
    uint64_t position = 0;
    uint64_t checkpointed_at = 0;
    std::optional<uint64_t> oldest_record_at = {};    // Of those in the backlog.
    std::optional<uint64_t> closed_at_position = {};  // When idleness last closed the journal.
    unsigned small_groups = 0;                        // How many in a row idleness has sealed.
  };
  // Whether a commit's root is handed out, to a snapshot, a clone or an export.
  enum class Sharing : bool { kPrivate, kShared };

  // This bounds the time for which one query holds the view's lock.
  static constexpr size_t kMaxPiecesPerQuery = 1024;

  Disk(const Dependencies& dependencies, const ReadGuard& guard, const vdiskmap::DiskRecord& record,
       const MakeOwnerLease& make_lease, Replayed replayed, FailedSyncs::Outcome failed_sync,
       Shared& shared);

  // The request path, in disk.cc.
  Status check_may_serve();
  Status note_outcome(Status outcome);
  Status read_view(uint64_t offset, uint64_t length, std::span<char> buffer);
  Status write_all(uint64_t offset, std::string_view bytes);
  Status zero_all(uint64_t offset, uint64_t length);
  Status flush_all();
  Status recover_from_failure();
  template <typename Change>
  Status admit(uint64_t end, const Cost& cost, const Change& change);
  uint64_t estimate_garbage(ByteRange range);
  Status write_partial_block(ByteRange range, const char* bytes);
  Status zero_blocks(ByteRange range);
  Status append(std::span<const extentstore::NewRecord> records, uint64_t end, const Cost& cost);
  Status patch_locked(uint64_t offset, std::string_view bytes) VDISK_REQUIRES(write_mutex_);
  Status append_locked(std::span<const extentstore::NewRecord> records,
                       extentstore::Caching caching) VDISK_REQUIRES(write_mutex_);

  // Checkpoints and commands, in disk_checkpoint.cc.
  Result<TimedLock::Taken> lock_unless_hung(TimedMutex& mutex);
  void stop_slowing_writers();
  Status checkpoint_if_far_behind();
  Result<std::string> read_runs(const std::vector<vdiskmap::Run>& runs);
  Frozen freeze_locked() VDISK_REQUIRES(write_mutex_);
  Status checkpoint_locked() VDISK_REQUIRES(checkpoint_mutex_);
  Result<Image> commit(const Frozen& frozen, uint64_t size, Sharing sharing)
      VDISK_REQUIRES(checkpoint_mutex_);
  Result<Image> store(const Frozen& frozen, uint64_t size, Sharing sharing)
      VDISK_REQUIRES(checkpoint_mutex_);

  // The planning of background work, in disk_background.cc.
  void ask_for_visit();
  bool is_checkpoint_due(uint64_t now);
  bool is_time_to_close(uint64_t now);

  vdiskmap::Maps& maps_;
  GroupStore& groups_;
  GuardRegistry& guards_;
  GarbageBudget& budget_;
  const Clock& clock_;
  const Options& options_;
  Shared& shared_;
  const uint64_t attachment_resets_;

  TimedMutex checkpoint_mutex_;  // Held throughout a checkpoint, so that there is one at a time.
  TimedMutex write_mutex_;       // Orders the changes, in the journal and in the view alike.
  const BlockReader reader_{maps_, groups_, guards_};
  OwnedRecord record_;
  const std::unique_ptr<OwnerLease> lease_;
  Journal journal_;
  View view_;
  FailedSyncState failed_sync_;
  Backlog backlog_;
  GarbageAccount account_{budget_};
  // The journal position that the root covers.
  uint64_t checkpointed_ VDISK_GUARDED_BY(checkpoint_mutex_) = 0;
  // This is false only if nothing has been appended since the journal was last closed.
  std::atomic<bool> may_list_groups_;
  std::atomic<uint64_t> own_requests_ = 0;

  // While a checkpoint is queued or running, this slows the writers if the backlog is long.
  Pacer backlog_pacer_{clock_};
  std::atomic<bool> is_checkpoint_coming_ = false;
  std::atomic<bool> is_visit_asked_ = false;
  Visits visits_;
};

}  // namespace vdisk::blockdev
