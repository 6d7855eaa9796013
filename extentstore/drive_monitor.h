// Tracks a drive's condition, and lets callers use the drive without hanging on it.
//
// A system call on a drive that hangs cannot be interrupted. A client's request makes its system
// calls on its own thread, which is quickest, and so it blocks if its own data is on such a drive.
// All other work holds a BoundedWait. The drive's own threads then make the calls, and the caller
// gives up on them once the drive counts as hung.
//
// Invariants:
// - A drive counts as hung for as long as any of its threads is in a call that is overdue.
// - A shortage of descriptors, memory or space never changes a drive's condition.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>

#include "base/clock.h"
#include "base/mutex.h"
#include "extentstore/space_ledger.h"
#include "extentstore/superblock.h"

namespace vdisk::extentstore {

class DriveThreads;

// While a thread holds one, its calls on a hung drive fail with kUnavailable instead of blocking.
class BoundedWait {
 public:
  BoundedWait();
  BoundedWait(const BoundedWait&) = delete;
  ~BoundedWait();

  static bool is_held();
};

// Every condition but kRetired goes back to kWorking once a probe finds that the drive works.
enum class DriveCondition : uint8_t {
  kWorking,
  kReadOnly,  // Its mount, its mode or its attributes forbid writing.
  kFailing,   // A write or sync failed lately. It may still be readable.
  kHung,      // A call on it has not returned. That says nothing against its data.
  kMissing,   // Its superblock cannot be read, or it is another drive, or a copy.
  kRetired,   // It is not used again until the next start.
};

struct DriveState {
  DriveCondition condition = DriveCondition::kWorking;
  std::string problem;  // Names the drive, the cause and the next step. Empty if it works.
};

// Thread-safe. Each call on a drive's thread holds a shared_ptr to the monitor, since a call that
// hangs can outlive the Drive.
class DriveMonitor : public std::enable_shared_from_this<DriveMonitor> {
 public:
  using Duration = std::chrono::milliseconds;
  // How long a call may take before the drive counts as hung. A call that syncs or moves data is
  // kLong, since it may take several timeouts on a drive that is only busy.
  enum class Length : bool { kShort, kLong };

  // With a `timeout` of zero there are no threads, and every call runs on its caller's thread.
  DriveMonitor(FileSystem& files, std::string folder, DriveIdentity identity, Duration timeout,
               const Clock& clock);
  // Ends the threads, except those that hang.
  void stop();

  FileSystem& files() const { return *files_; }
  const std::string& folder() const { return folder_; }
  const DriveIdentity& identity() const { return identity_; }
  SpaceLedger& ledger() { return ledger_; }

  // These never touch the drive. state() checks for a hang. condition() only reads atomics, so it
  // shows a hang once some other call has noticed it.
  DriveState state();
  DriveCondition condition() const;
  bool takes_writes() const { return condition() == DriveCondition::kWorking; }
  // Whether the drive has been in its place at any time since the start.
  bool was_found() const { return was_found_; }
  // Whether the drive is missing because its path is absent, forbidden or leads to another folder,
  // and not because of an I/O error.
  bool is_displaced() const { return is_displaced_; }
  // Whether closing a file on it could block.
  bool may_block_close() const;

  // Whether run() would use another thread.
  bool is_bounded() const { return timeout_ > Duration() && BoundedWait::is_held(); }
  // Returns `work()`, which is a Result. Under a BoundedWait, `work` runs on one of the drive's
  // threads, and this fails with kUnavailable if the drive hangs. `work` may then run on after the
  // return, so it must own all that it uses.
  template <typename Work>
  std::invoke_result_t<Work> run(Length length, Work work) {
    if (!is_bounded()) return work();
    const auto outcome = std::make_shared<std::optional<std::invoke_result_t<Work>>>();
    VDISK_TRY(run_on_thread(length, [outcome, work = std::move(work), self = shared_from_this()] {
      outcome->emplace(work());
    }));
    return std::move(**outcome);
  }
  // Starts `work` on one of the drive's threads, and waits only a moment for it.
  void run_briefly(std::function<void()> work);

  // These two use the drive on the calling thread. inspect() updates the condition without writing
  // to the drive, and fails only if a shortage kept it from finding out. measure() updates the
  // ledger.
  Status inspect();
  Status measure();
  // See SpaceLedger::commit. This is a long call.
  Status commit_space() { return ledger_.commit(*files_, folder_); }
  // Measures the free space unless that has just been done, and waits only a moment for the result.
  void refresh_space();
  // Starts a probe if one is due, and does not wait for it. A probe is an inspect() and a test
  // write.
  void probe_if_due();

  // A failed write or sync makes a working drive kFailing, and a success makes it kWorking again.
  void note_failure(const Error& cause);
  void note_success();
  // Returns true only if this call has retired the drive. A shortage never does.
  bool retire(const Error& cause);

 private:
  Status run_on_thread(Length length, std::function<void()> work);
  Duration limit_of(Length length) const;
  bool check_hung();
  bool is_replaced_by_copy();
  void probe(bool with_sync);
  Status write_probe(bool with_sync);
  void set_condition(DriveCondition condition, std::string problem) VDISK_REQUIRES(mutex_);

  const std::shared_ptr<FileSystem> files_;
  const std::string folder_;
  const DriveIdentity identity_;
  const Duration timeout_;
  const Clock& clock_;
  const std::shared_ptr<DriveThreads> threads_;
  SpaceLedger ledger_;
  std::atomic<bool> is_hung_ = false;
  std::atomic<bool> was_found_ = false;
  std::atomic<bool> is_displaced_ = false;
  // The birth time of the folder of extent groups when it was first seen, or zero.
  std::atomic<int64_t> groups_folder_birth_ = 0;
  std::atomic<bool> is_measuring_ = false;
  std::atomic<Clock::Time> measured_at_ = {};

  Mutex mutex_;  // Never held across I/O.
  // The condition apart from a hang, which is is_hung_. It is set under mutex_, and also read
  // without it.
  std::atomic<DriveCondition> condition_ = DriveCondition::kWorking;
  std::string problem_ VDISK_GUARDED_BY(mutex_);
  Clock::Time failed_at_ VDISK_GUARDED_BY(mutex_);
  Clock::Time next_probe_ VDISK_GUARDED_BY(mutex_);
  Clock::Time next_synced_probe_ VDISK_GUARDED_BY(mutex_);
  bool is_probing_ VDISK_GUARDED_BY(mutex_) = false;
  bool is_syncing_probe_ VDISK_GUARDED_BY(mutex_) = false;
};

}  // namespace vdisk::extentstore
