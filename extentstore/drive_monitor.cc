#include "extentstore/drive_monitor.h"

#include "base/text.h"
#include "extentstore/drive_threads.h"

namespace vdisk::extentstore {
namespace {

using namespace std::chrono_literals;

thread_local unsigned bounded_waits = 0;

constexpr int kTimeoutsPerLongCall = 6;
constexpr int kProbesPerTimeout = 5;
constexpr int kTimeoutsPerSyncedProbe = 2;

}  // namespace

BoundedWait::BoundedWait() { ++bounded_waits; }
BoundedWait::~BoundedWait() { --bounded_waits; }
bool BoundedWait::is_held() { return bounded_waits > 0; }

DriveMonitor::DriveMonitor(FileSystem& files, std::string folder, DriveIdentity identity,
                           Duration timeout, const Clock& clock)
    : files_(files.share()),
      folder_(std::move(folder)),
      identity_(identity),
      timeout_(timeout),
      clock_(clock),
      threads_(std::make_shared<DriveThreads>(clock)),
      next_probe_(clock_.now() + timeout / kProbesPerTimeout),
      next_synced_probe_(clock_.now() + timeout * kTimeoutsPerSyncedProbe) {}

void DriveMonitor::stop() { threads_->stop(); }

bool DriveMonitor::check_hung() { return is_hung_ = threads_->has_overdue_task(); }

DriveCondition DriveMonitor::condition() const {
  const DriveCondition found = condition_;
  return is_hung_ && found != DriveCondition::kRetired ? DriveCondition::kHung : found;
}

DriveState DriveMonitor::state() {
  const bool is_hung = check_hung();
  const MutexLock lock(mutex_);
  if (!is_hung || condition_ == DriveCondition::kRetired) return {condition_, problem_};
  return {DriveCondition::kHung,
          fmt::format("drive {} is hung: a call on it has not returned; thaw its file system, or "
                      "check its device or server",
                      quote(folder_))};
}

bool DriveMonitor::may_block_close() const {
  return timeout_ > Duration() && (ledger_.space().is_remote || !takes_writes());
}

DriveMonitor::Duration DriveMonitor::limit_of(Length length) const {
  return length == Length::kLong ? timeout_ * kTimeoutsPerLongCall : timeout_;
}

// The caller keeps starting probes while it waits. A probe has the short limit, so a hang is
// noticed well before a long call is itself overdue.
Status DriveMonitor::run_on_thread(Length length, std::function<void()> work) {
  std::shared_ptr<DriveThreads::Task> task;
  while (true) {
    if (check_hung()) {
      const DriveState found = state();
      if (!found.problem.empty()) return fail(Code::kUnavailable, "{}", found.problem);
    }
    if (task) probe_if_due();
    if (!task) task = threads_->start(std::exchange(work, nullptr), limit_of(length));
    if (threads_->wait(*task, 100ms)) return {};
  }
}

void DriveMonitor::run_briefly(std::function<void()> work) {
  if (timeout_ == Duration()) return work();
  const auto task = threads_->start(std::move(work), limit_of(Length::kLong));
  if (!check_hung()) threads_->wait(*task, 250ms);
}

Status DriveMonitor::measure() {
  VDISK_TRY(ledger_.measure(*files_, folder_));
  measured_at_ = clock_.now();
  return {};
}

void DriveMonitor::refresh_space() {
  // If the measurement fails, the last one stands.
  if (timeout_ == Duration()) return best_effort(measure());
  if (clock_.now() < measured_at_.load() + 20ms || is_hung_ || is_measuring_.exchange(true)) return;
  run_briefly([self = shared_from_this()] {
    best_effort(self->measure());
    self->is_measuring_ = false;
  });
}

// Detects that the drive's folder was replaced by a copy of itself while in use. Open groups would
// go on growing in the original, and the next start would find them cut short in the copy.
//
// A copy has another birth time, but only a local file system is sure to keep birth times. So a
// remote one counts as a copy only if the drive used to be on a local one.
bool DriveMonitor::is_replaced_by_copy() {
  if (ledger_.space().is_remote) return groups_folder_birth_ != 0;
  const int64_t birth_time =
      files_->info(folder_ + "/" + kGroupsFolder).value_or(FileInfo()).birth_time;
  int64_t first = 0;
  return birth_time != 0 && !groups_folder_birth_.compare_exchange_strong(first, birth_time) &&
         first != birth_time;
}

Status DriveMonitor::inspect() {
  const auto found = read_superblock(*files_, folder_);
  Status present = found ? measure() : Failure(found.error());
  if (found && *found != identity_) present = fail(Code::kIo, "another drive is in its place");
  const bool is_copy = present && is_replaced_by_copy();
  if (is_copy)
    present = fail(Code::kIo, "a copy is in its place, which may lack the latest writes");
  Status writable = present ? files_->check_writable(folder_ + "/" + kGroupsFolder) : Status();
  if (writable.is(Code::kNotFound)) present = writable;
  if (present && writable) {
    // After an error, ext4 refuses to open a file for writing while its mount still claims to be
    // writable.
    const auto opened = files_->open(folder_ + "/" + kSuperblockFile, OpenMode::kWrite);
    if (opened.is(Code::kIo)) writable = Failure(opened.error());
  }
  if (!present && is_shortage(present.error())) return present;
  if (!writable && is_shortage(writable.error())) return writable;

  const MutexLock lock(mutex_);
  if (present) was_found_ = true;
  is_displaced_ = is_copy || present.is(Code::kNotFound) || present.is(Code::kDenied) ||
                  (found && *found != identity_);
  if (!present) {
    set_condition(DriveCondition::kMissing, fmt::format("drive {} is unusable: {}; put it back",
                                                        quote(folder_), present.error().message));
  } else if (!writable) {
    set_condition(DriveCondition::kReadOnly,
                  fmt::format("drive {} is read-only: {}; make it writable again", quote(folder_),
                              writable.error().message));
  } else if (condition_ != DriveCondition::kFailing) {
    set_condition(DriveCondition::kWorking, "");
  }
  return {};
}

// Without threads a probe runs on the caller's thread and could block it, so then only a drive that
// is in trouble already is probed.
void DriveMonitor::probe_if_due() {
  if (timeout_ == Duration()) {
    if (!takes_writes()) probe(true);
    return;
  }
  check_hung();
  const Clock::Time now = clock_.now();
  MutexLock lock(mutex_);
  if (now < next_probe_ || is_probing_) return;
  next_probe_ = now + timeout_ / kProbesPerTimeout;
  is_probing_ = true;
  const bool wants_sync = !is_syncing_probe_ && now >= next_synced_probe_;
  if (wants_sync) {
    is_syncing_probe_ = true;
    next_synced_probe_ = now + timeout_ * kTimeoutsPerSyncedProbe;
  }
  lock.unlock();

  const auto start = [&](bool with_sync) {
    const auto work = [self = shared_from_this(), with_sync] {
      self->probe(with_sync);
      const MutexLock probe_lock(self->mutex_);
      (with_sync ? self->is_syncing_probe_ : self->is_probing_) = false;
    };
    threads_->start(work, limit_of(with_sync ? Length::kLong : Length::kShort));
  };
  start(false);
  if (wants_sync) start(true);
}

void DriveMonitor::probe(bool with_sync) {
  const Clock::Time began = clock_.now();
  if (!inspect()) return;
  if (condition_ != DriveCondition::kWorking && condition_ != DriveCondition::kFailing) return;
  if (const Status written = write_probe(with_sync); !written) {
    // kDenied is harmless here. Extent groups need only their own folder to be writable, and
    // inspect() has checked that.
    if (!written.is(Code::kDenied)) note_failure(written.error());
    return;
  }
  if (with_sync && ledger_.uncommitted() > 0) best_effort(commit_space());
  const MutexLock lock(mutex_);
  if (with_sync && condition_ == DriveCondition::kFailing && began >= failed_at_ + timeout_)
    set_condition(DriveCondition::kWorking, "");
}

// Only a write reveals a frozen file system, and only a sync reveals a dead device.
Status DriveMonitor::write_probe(bool with_sync) {
  const std::string path = folder_ + "/" + kProbeFile;
  auto file = files_->open(path, OpenMode::kWrite);
  if (file.is(Code::kNotFound)) file = files_->open(path, OpenMode::kOverwrite);
  if (!file) return Failure(file.error());
  VDISK_TRY((*file)->write(0, "vdisk writes this file to see that the drive works.\n"));
  return with_sync ? (*file)->sync() : Status();
}

void DriveMonitor::note_failure(const Error& cause) {
  if (is_shortage(cause) || cause.code == Code::kUnavailable) return;
  const MutexLock lock(mutex_);
  failed_at_ = clock_.now();
  next_synced_probe_ = failed_at_ + timeout_;
  if (condition_ != DriveCondition::kWorking && condition_ != DriveCondition::kFailing) return;
  set_condition(DriveCondition::kFailing,
                fmt::format("drive {} is failing: {}; check its device and the kernel's log",
                            quote(folder_), cause.message));
}

void DriveMonitor::note_success() {
  const MutexLock lock(mutex_);
  if (condition_ == DriveCondition::kFailing) set_condition(DriveCondition::kWorking, "");
}

bool DriveMonitor::retire(const Error& cause) {
  const MutexLock lock(mutex_);
  if (condition_ == DriveCondition::kRetired || is_shortage(cause)) return false;
  set_condition(DriveCondition::kRetired,
                fmt::format("drive {} is retired: {}", quote(folder_), cause.message));
  return true;
}

void DriveMonitor::set_condition(DriveCondition condition, std::string problem) {
  if (condition_ == DriveCondition::kRetired) return;
  condition_ = condition;
  problem_ = std::move(problem);
}

}  // namespace vdisk::extentstore
