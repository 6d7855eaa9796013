// What stops gc from freeing data that this node is using, where the metastore does not show that
// use. There are two tools, which work like read-copy-update in the Linux kernel:
//
// - A ReadGuard spans a short operation, such as one read. Before gc removes an extent group, it
//   waits for every guard that began before the group left the maps (wait_for_guards).
// - A RootPin keeps a whole block map alive for a long time, such as during an export. gc marks
//   from the pinned roots as it does from the catalog's.
//
// A guest's read first takes a ReadPlan from its disk's View, and only then its guard. The root and
// the journal groups in that plan are covered by the open disk's own pin (OwnedRecord). A
// checkpoint that replaces them keeps its guard until the plans that use them are gone, or for at
// most GuardRegistry::kReadPatience (View::install).
//
// The types enforce their use: GroupStore::reader needs a ReadPermit, and a RootPin needs a
// ReadGuard. gc's side is in blockdev/space/evacuator.cc (Evacuator::remove).
//
// gc may still remove a group from under three kinds of read: one that is stuck in a drive (see
// ReadGuard::begin_drive_read), one whose plan a checkpoint has stopped waiting for, and one on
// another node (see ClusterGcCoordinator). Group ids are never used twice, so such a read fails and
// cannot return wrong data, and it is then repeated. docs/internals/gc.md has the whole argument.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <list>
#include <vector>

#include "base/clock.h"
#include "vdiskmap/types.h"

namespace vdisk::blockdev {

class GuardRegistry;

// Proof that gc knows of a read, from before the extent group is looked up until it has been read.
// There are two kinds: a ReadGuard, and the GcLease of the only pass that removes groups.
class ReadPermit {
 public:
  ReadPermit(const ReadPermit&) = delete;

 private:
  friend class ReadGuard;
  friend class GcLease;
  ReadPermit() = default;
  ~ReadPermit() = default;
};

// Spans an operation that uses what it has read from the maps (a read, a clone), or that makes
// something to which no key refers yet (a checkpoint, a new group). Create it before the first
// lookup in the maps. Creating it never blocks. Its holder must not wait for gc, since gc waits for
// it.
class ReadGuard final : public ReadPermit {
 public:
  explicit ReadGuard(GuardRegistry& registry);
  ~ReadGuard();

  // A read calls this once it knows where its blocks are, and has only the drive left to wait for.
  // From then on gc waits at most GuardRegistry::kReadPatience for this guard, so that a hung drive
  // cannot stop gc. If the read fails and reads_given_up() has risen, the caller must repeat it.
  void begin_drive_read();

 private:
  friend class RootPin;
  GuardRegistry& registry_;
  unsigned side_ = 0;
  std::atomic<uint64_t>* count_;
};

struct PinnedContent {
  vdiskmap::MapRoot root;
  std::vector<GroupId> journal;
};

// Keeps gc from freeing anything that a block map or a journal refers to.
class RootPin {
 public:
  // `guard` began before `content` was read or made, so nothing of it has been freed yet.
  RootPin(const ReadGuard& guard, PinnedContent content);
  // Pins the same content once more. That needs no guard, since it is pinned already.
  RootPin(const RootPin& other);
  RootPin& operator=(const RootPin&) = delete;
  ~RootPin();

 private:
  RootPin(GuardRegistry& registry, PinnedContent content);

  GuardRegistry& registry_;
  std::list<PinnedContent>::iterator content_;
};

// Lets the mark phase see this node's pins, including those that end while it runs. While a watch
// exists, checkpoints also leave the map nodes that they replace, since the mark phase may be about
// to walk them.
class PinWatch {
 public:
  explicit PinWatch(GuardRegistry& registry);
  PinWatch(const PinWatch&) = delete;
  ~PinWatch();

  // Returns all that was pinned at any time since the watch began, or since the last call.
  std::vector<PinnedContent> take_pinned();

 private:
  GuardRegistry& registry_;
  std::list<std::vector<PinnedContent>>::iterator released_;
};

// One node's guards, pins and watches. It is thread-safe, and outlives them.
class GuardRegistry {
 public:
  // For how long gc or a checkpoint waits for a read that is itself waiting for a drive.
  static constexpr std::chrono::seconds kReadPatience{1};

  explicit GuardRegistry(const Clock& clock) : clock_(clock) {}

  // Returns once every ReadGuard that began before the call has ended, or has been given up on.
  void wait_for_guards();
  // How many calls of wait_for_guards() have found a guard to wait for.
  uint64_t waits() const { return waits_; }

  // This count rises before anything is removed that a slow read may still need. Ids are never used
  // twice, so such a read fails, and cannot return wrong data.
  uint64_t reads_given_up() const { return reads_given_up_; }
  void give_up_reads() { ++reads_given_up_; }

  // Whether a PinWatch exists. One that begins later waits for `guard` before it reads any root.
  bool is_watched(const ReadGuard& /*guard*/) const { return is_watched_; }

 private:
  friend class ReadGuard;
  friend class RootPin;
  friend class PinWatch;

  const Clock& clock_;

  // A guard is counted on side `phase_ % 2`. A waiter flips the phase, and drains the old side.
  std::atomic<unsigned> phase_ = 0;
  std::array<std::atomic<uint64_t>, 2> guards_{};
  std::array<std::atomic<uint64_t>, 2> drive_reads_{};  // Guards after begin_drive_read().
  std::atomic<uint64_t> reads_given_up_ = 0;
  std::atomic<uint64_t> waits_ = 0;
  Mutex waiter_mutex_;  // Only one thread at a time flips the phase.
  // How many of drive_reads_ an earlier waiter gave up on. Later waiters do not wait for those.
  std::array<uint64_t, 2> stuck_reads_ VDISK_GUARDED_BY(waiter_mutex_) = {};

  std::atomic<bool> is_watched_ = false;
  Mutex pin_mutex_;
  std::list<PinnedContent> pinned_ VDISK_GUARDED_BY(pin_mutex_);
  // For each watch, the pins that have ended since it last looked.
  std::list<std::vector<PinnedContent>> released_ VDISK_GUARDED_BY(pin_mutex_);
};

}  // namespace vdisk::blockdev
