// What is known of a drive's condition, and the means to use the drive without hanging on it.
//
// A system call on a drive that hangs cannot be interrupted. A client's request makes its calls
// itself, which is quickest, and so waits if its own data is on such a drive. All else holds a
// BoundedWait: the drive's own threads then make the calls, and the caller gives up on them once
// the drive counts as hung.
//
// Invariants:
// - A drive is hung from when one of its threads is overdue until none is.
// - A shortage of descriptors, memory or space never changes a drive's condition.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <type_traits>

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

// All but kRetired end by themselves once a probe finds that the drive works.
enum class DriveCondition : uint8_t {
  kWorking,
  kReadOnly,  // By its mount, its mode or its attributes.
  kFailing,   // A write or sync failed lately. It may still be readable.
  kHung,      // A call on it has not returned. That says nothing against its data.
  kMissing,   // Its superblock cannot be read, or it is another drive, or a copy.
  kRetired,   // Until the next start.
};

struct DriveState {
  DriveCondition condition = DriveCondition::kWorking;
  std::string problem;  // Names the drive, the cause and the next step. Empty if it works.
};

// Thread-safe. Calls that were given up on share its ownership.
class DriveMonitor : public std::enable_shared_from_this<DriveMonitor> {
 public:
  using Duration = std::chrono::milliseconds;
  // A call that syncs, or moves data, may take several timeouts on a drive that is only busy.
  enum class Length : bool { kShort, kLong };

  // With no `timeout` there are no threads: every call runs on its caller's.
  DriveMonitor(FileSystem& files, std::string folder, DriveIdentity identity, Duration timeout);
  // Ends the threads, except those that hang.
  void stop();

  FileSystem& files() const { return *files_; }
  const std::string& folder() const { return folder_; }
  const DriveIdentity& identity() const { return identity_; }
  SpaceLedger& ledger() { return ledger_; }

  // These never block. condition() costs one load, and shows a hang once anyone has noticed it.
  DriveState state();
  DriveCondition condition() const;
  bool takes_writes() const { return condition() == DriveCondition::kWorking; }
  // Whether the drive has been in its place at any time since the start.
  bool was_found() const { return was_found_; }
  // Whether it is missing because its path is barred or leads elsewhere, and not by an I/O error.
  bool is_displaced() const { return is_displaced_; }
  // Whether closing a file on it could block.
  bool may_block_close() const;

  // Whether run() would use another thread.
  bool is_bounded() const { return timeout_ > Duration() && BoundedWait::is_held(); }
  // Returns `work()`, which is a Result. Under a BoundedWait, `work` must own all that it uses.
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

  // These two use the drive on this thread. The first changes nothing on it, and fails only if
  // it could not tell the condition.
  Status inspect();
  Status measure();
  // See SpaceLedger::commit. This is a long call.
  Status commit_space() { return ledger_.commit(*files_, folder_); }
  // Measures unless that has just been done, and waits only a moment.
  void refresh_space();
  // Starts a probe, which also writes, if one is due. Does not wait for it.
  void probe_if_due();

  // A write or sync has failed, or has worked.
  void note_failure(const Error& cause);
  void note_success();
  // Returns whether it was not retired before.
  bool retire(const Error& cause);

 private:
  using Time = std::chrono::steady_clock::time_point;

  Status run_on_thread(Length length, std::function<void()> work);
  Duration limit_of(Length length) const;
  bool check_hung();
  bool is_replaced_by_copy();
  void probe(bool with_sync);
  Status write_probe(bool with_sync);
  void set_locked(DriveCondition condition, std::string problem);

  const std::shared_ptr<FileSystem> files_;
  const std::string folder_;
  const DriveIdentity identity_;
  const Duration timeout_;
  const std::shared_ptr<DriveThreads> threads_;
  SpaceLedger ledger_;
  std::atomic<bool> is_hung_ = false;
  std::atomic<bool> was_found_ = false;
  std::atomic<bool> is_displaced_ = false;
  std::atomic<int64_t> born_ = 0;  // Of the folder of extent groups that was found first.
  std::atomic<bool> is_measuring_ = false;
  std::atomic<Time> measured_at_ = {};

  std::mutex mutex_;                                                  // Never held across I/O.
  std::atomic<DriveCondition> condition_ = DriveCondition::kWorking;  // Apart from a hang.
  std::string problem_;
  Time failed_at_;
  Time next_probe_;
  Time next_synced_probe_;
  bool is_probing_ = false;
  bool is_syncing_probe_ = false;
};

}  // namespace vdisk::extentstore
