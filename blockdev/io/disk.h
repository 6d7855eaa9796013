// A disk that this node owns and has recovered.
//
// Invariants:
// - The view is the disk's committed root plus its journal, replayed in order. Changes reach the
//   journal and the view in one step, under write_mutex_.
// - A checkpoint syncs the records that it covers, then stores their extents and map nodes, then
//   commits with one CAS. Until then the old root and journal are whole.
// - A root is handed out only by a commit that also ends the generation, so a node of the current
//   generation belongs to this disk alone.
// - The last block may hold stale bytes past the disk's end; growing zeroes them first.
// - A change is acknowledged only once all that it could have seen has reached the other copies.
// - Only a client's request ever waits for a drive that is hung, or for a lock that is held by one
//   that does. All other calls fail with kUnavailable.
//
// Lock order: checkpoint_mutex_, write_mutex_, then those of the journal and the view. Several
// disks are locked in the order of their ids.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <span>

#include "blockdev/io/device.h"
#include "blockdev/io/failed_syncs.h"
#include "blockdev/io/journal.h"
#include "blockdev/io/recovery.h"
#include "blockdev/io/view.h"
#include "blockdev/io/write_plan.h"

namespace vdisk::blockdev {

// A disk's content at one instant, which never changes.
struct Image {
  uint64_t size = 0;
  vdiskmap::MapRoot root;
  vdiskmap::Generation generation;
  std::shared_ptr<Holds::Pin> pin;  // Of the root, which may be in no key yet.
};

// Thread-safe.
class Disk final : public Device {
 public:
  // Takes ownership, and replays the journal. Writers wait for a checkpoint once the journal is
  // twice as long as `journal_limit`, which must outlive the disk.
  static Result<std::unique_ptr<Disk>> open(const Context& context, vdiskmap::DiskId id, Want want,
                                            const std::atomic<uint64_t>& journal_limit);

  Disk(const Disk&) = delete;
  ~Disk() override;

  // Images of all of `disks` at one instant. They are in the order of their ids, and distinct.
  static Result<std::vector<Image>> capture(std::span<Disk* const> disks);
  Result<Image> capture();

  uint64_t size() override { return view_.size(); }
  bool read_only() override { return false; }
  Status read(uint64_t offset, std::span<char> buffer) override;
  Status write(uint64_t offset, std::string_view bytes) override;
  Status zero(uint64_t offset, uint64_t length) override;
  Status flush() override;
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override;
  Status prefetch(uint64_t offset, uint64_t length) override;

  Result<uint64_t> allocated_blocks();
  // As visit_runs, on the last checkpoint's map from `from` on.
  Status visit_map(BlockNo from, const std::function<bool(const vdiskmap::Run&)>& visit);
  // Appends again, in order, what the runs' blocks hold now. Returns how many bytes that was.
  Result<uint64_t> rewrite(const std::vector<vdiskmap::Run>& runs);
  Status resize(uint64_t size);
  // Folds all changes so far into the map.
  Status checkpoint();
  // The same, and leaves no journal for the next owner to replay. The disk stays usable.
  Status close();
  // Checkpoints if the journal is long, or has long been idle. One caller at a time.
  Status maintain();
  Status health();

  vdiskmap::Epoch epoch() const { return ownership_.epoch(); }
  uint64_t rollbacks() const { return rollbacks_; }
  Status check_ownership() { return ownership_.check(); }
  // Only once it is closed, and for good.
  Status release(NodeId heir) { return ownership_.release(heir); }
  // Of this node's clients, as against those that others forward.
  void count_own_request() { own_requests_.fetch_add(1, std::memory_order_relaxed); }
  uint64_t own_requests() const { return own_requests_; }

 private:
  struct Frozen {
    std::shared_ptr<const Overlay> changes;
    Journal::Cut cut;
  };
  using Lock = std::unique_lock<std::timed_mutex>;
  enum class Sharing : bool { kPrivate, kShared };

  Disk(const Context& context, const vdiskmap::DiskRecord& record, Replayed replayed,
       const std::atomic<uint64_t>& journal_limit);

  static Result<std::unique_ptr<Disk>> take(const Context& context, vdiskmap::DiskId id,
                                            const std::optional<vdiskmap::DiskRecord>& seen,
                                            const std::atomic<uint64_t>& journal_limit,
                                            std::chrono::microseconds& taken_at);

  Status look_up_failed_sync();
  Status check_nothing_lost() const;
  // Passes on the outcome of a client's change or flush, and notes if it tells of a failed sync.
  Status reported(Status outcome);
  Result<Lock> lock_unless_hung(std::timed_mutex& mutex);
  Status read_view(uint64_t offset, uint64_t length, std::span<char> buffer);
  Status write_all(uint64_t offset, std::string_view bytes);
  Status zero_all(uint64_t offset, uint64_t length);
  Status flush_all();

  uint64_t backlog() const;
  // Runs `change() -> Status` under write_mutex_, once there is room for it.
  template <typename Change>
  Status admit(uint64_t end, const Change& change);
  Status make_room();
  Result<std::string> read_blocks(const std::vector<vdiskmap::Run>& runs);
  Status settle();
  Status write_part(ByteRange range, const char* bytes);
  Status zero_blocks(ByteRange range);
  Status append(std::span<const extentstore::NewRecord> records, uint64_t end);

  // These need write_mutex_.
  Status patch_locked(uint64_t offset, std::string_view bytes);
  Status append_locked(std::span<const extentstore::NewRecord> records,
                       extentstore::Caching caching);
  Frozen freeze_locked();

  // These need checkpoint_mutex_.
  Status checkpoint_locked();
  Result<Image> commit(const Frozen& frozen, uint64_t size, Sharing sharing);

  const Context& context_;
  const std::atomic<uint64_t>& journal_limit_;
  std::timed_mutex checkpoint_mutex_;
  std::timed_mutex write_mutex_;
  Ownership ownership_;
  Journal journal_;
  View view_;
  std::atomic<uint64_t> checkpointed_ = 0;  // The journal position that the root covers.
  uint64_t position_at_tick_ = 0;
  unsigned idle_ticks_ = 0;
  unsigned ticks_ = 0;
  const uint64_t rollbacks_;
  std::atomic<uint64_t> own_requests_ = 0;
  // What a sync that failed before this opening still means for clients.
  std::atomic<FailedSyncs::Outcome> failed_sync_ = FailedSyncs::Outcome::kNone;
  std::atomic<bool> has_reported_failure_ = false;
};

}  // namespace vdisk::blockdev
