// All waits here are for a drive that may hang in the kernel, so they use the system's clock.
#include "metastore/history_marks.h"

#include <algorithm>
#include <array>
#include <optional>
#include <system_error>
#include <thread>

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/clock.h"

namespace vdisk::metastore {
namespace {

constexpr uint64_t kHistoryMarkFormat = 1;  // The checksum's seed.
constexpr size_t kMarkFieldBytes = 32;
using MarkBytes = std::array<char, kMarkFieldBytes + 8>;

std::string mark_path(const std::string& folder) { return folder + "/" + kMarkFile; }

uint64_t mark_checksum(const MarkBytes& bytes) {
  return checksum({bytes.data(), kMarkFieldBytes}, kHistoryMarkFormat);
}

Result<std::optional<HistoryMark>> read_mark(File& file) {
  MarkBytes bytes{};
  VDISK_TRY(file.read(0, bytes));
  if (load<uint64_t>(&bytes[kMarkFieldBytes]) != mark_checksum(bytes)) return std::nullopt;
  return HistoryMark{{load<uint64_t>(bytes.data())},
                     load<uint64_t>(&bytes[8]),
                     load<uint64_t>(&bytes[16]),
                     load<uint64_t>(&bytes[24])};
}

using FoundMark = Result<std::optional<HistoryMark>>;

FoundMark find_mark(FileSystem& files, const std::string& folder) {
  return read_mark(*VDISK_TRY(files.open(mark_path(folder), OpenMode::kRead)));
}

constexpr std::chrono::seconds kLongestRead{5};

// Reads a drive's mark on a thread of its own, so that a drive that hangs does not keep the store
// from opening. The thread shares this object, since it may outlive the caller.
class MarkReader {
 public:
  static Result<std::shared_ptr<MarkReader>> start(FileSystem& files, const std::string& folder) {
    auto reader = std::make_shared<MarkReader>();
    try {
      std::thread([reader, shared = files.share(), folder] {
        reader->finish(find_mark(*shared, folder));
      }).detach();
    } catch (const std::system_error& error) {
      return fail(Code::kExhausted, "cannot start a thread: {}; try again", error.what());
    }
    return reader;
  }

  // Returns nothing if the read has not ended by the deadline.
  std::optional<FoundMark> wait_until(Clock::Time deadline) {
    MutexLock lock(mutex_);
    Clock::system().wait_until(finished_, lock, deadline,
                               [this]() VDISK_REQUIRES(mutex_) { return found_.has_value(); });
    return found_;
  }

 private:
  void finish(FoundMark found) {
    const MutexLock lock(mutex_);
    found_.emplace(std::move(found));
    finished_.notify_all();
  }

  Mutex mutex_;
  CondVar finished_;
  std::optional<FoundMark> found_ VDISK_GUARDED_BY(mutex_);
};

Status write_mark(File& file, const HistoryMark& mark) {
  MarkBytes bytes{};
  store(bytes.data(), mark.node.value);
  store(&bytes[8], mark.run);
  store(&bytes[16], mark.run_id);
  store(&bytes[24], mark.sequence);
  store(&bytes[kMarkFieldBytes], mark_checksum(bytes));
  return file.write(0, {bytes.data(), bytes.size()});
}

Result<std::unique_ptr<File>> open_mark(FileSystem& files, const std::string& folder) {
  auto opened = files.open(mark_path(folder), OpenMode::kWrite);
  // An unmounted drive leaves an empty folder, which must not get a mark.
  if (!opened.is(Code::kNotFound) || VDISK_TRY(contents_of(files, folder)).empty()) return opened;
  return files.open(mark_path(folder), OpenMode::kCreateNew);
}

}  // namespace

// Writes the latest mark to one drive, at most ten times a second. Its thread shares ownership of
// it, since a drive that hangs may block that thread for ever.
class HistoryMarks::DriveWriter : public std::enable_shared_from_this<DriveWriter> {
 public:
  // `is_checked` says that the metadata was checked against this drive's mark when it was opened.
  DriveWriter(FileSystem& files, std::string folder, bool is_checked)
      : files_(files.share()), folder_(std::move(folder)), is_checked_(is_checked) {}

  const std::string& folder() const { return folder_; }

  void offer(const HistoryMark& mark) {
    const MutexLock lock(mutex_);
    if (!std::exchange(waiting_, mark)) changed_.notify_all();
    if (thread_.joinable()) return;
    try {
      thread_ = std::thread([self = shared_from_this()] { self->run(); });
    } catch (const std::system_error&) {
      return;  // No thread can be started just now. The next offer tries again.
    }
  }

  void ask_to_stop() {
    const MutexLock lock(mutex_);
    is_stopping_ = true;
    changed_.notify_all();
  }

  void await_stop(Clock::Time deadline) {
    MutexLock lock(mutex_);
    if (!thread_.joinable()) return;
    const bool has_stopped = Clock::system().wait_until(
        changed_, lock, deadline, [this]() VDISK_REQUIRES(mutex_) { return has_stopped_; });
    is_abandoned_ = !has_stopped;
    std::thread thread = std::move(thread_);
    lock.unlock();
    has_stopped ? thread.join() : thread.detach();
  }

 private:
  void run() {
    constexpr std::chrono::milliseconds kPause{100};
    MutexLock lock(mutex_);
    while (!is_abandoned_) {
      changed_.wait(lock, [this]() VDISK_REQUIRES(mutex_) { return waiting_ || is_stopping_; });
      const auto mark = std::exchange(waiting_, std::nullopt);
      if (!mark) break;
      lock.unlock();
      // After a failure the drive keeps a lower mark, which is still true.
      best_effort(write(*mark));
      lock.lock();
      Clock::system().wait_for(changed_, lock, kPause,
                               [this]() VDISK_REQUIRES(mutex_) { return is_stopping_; });
    }
    has_stopped_ = true;
    changed_.notify_all();
  }

  Status write(const HistoryMark& mark) {
    const auto file = VDISK_TRY(open_mark(*files_, folder_));
    const auto old = VDISK_TRY(read_mark(*file));
    // Keep a mark that is unchecked, another node's, or ahead of this one. The drive was mounted
    // late or has been swapped, and the next start needs its mark as evidence.
    if (old && (!is_checked_ || old->node != mark.node || old->sequence > mark.sequence)) return {};
    is_checked_ = true;
    return write_mark(*file, mark);
  }

  const std::shared_ptr<FileSystem> files_;
  const std::string folder_;
  bool is_checked_;  // Only the writer's thread uses this.
  Mutex mutex_;
  CondVar changed_;
  // The latest mark that has not been written yet.
  std::optional<HistoryMark> waiting_ VDISK_GUARDED_BY(mutex_);
  bool is_stopping_ VDISK_GUARDED_BY(mutex_) = false;
  bool has_stopped_ VDISK_GUARDED_BY(mutex_) = false;
  bool is_abandoned_ VDISK_GUARDED_BY(mutex_) = false;
  std::thread thread_ VDISK_GUARDED_BY(mutex_);
};

Result<std::shared_ptr<HistoryMarks>> HistoryMarks::read(FileSystem& files, NodeId node,
                                                         const std::string& store,
                                                         std::span<const std::string> drives) {
  const Clock::Time deadline = Clock::system().now() + kLongestRead;
  std::vector<std::shared_ptr<MarkReader>> readers;
  readers.reserve(drives.size());
  for (const std::string& drive : drives)
    readers.push_back(VDISK_TRY(MarkReader::start(files, drive)));

  std::vector<Found> found;
  const auto keep_if_ours = [&](const std::string& folder, const FoundMark& mark) -> Status {
    if (mark.is(Code::kExhausted)) return Failure(mark.error());
    const auto valid = mark.value_or(std::nullopt);
    if (valid && valid->node == node) found.push_back({folder, *valid});
    return {};
  };
  VDISK_TRY(keep_if_ours(store, find_mark(files, store)));
  for (size_t i = 0; i < drives.size(); ++i) {
    if (const auto mark = readers[i]->wait_until(deadline))
      VDISK_TRY(keep_if_ours(drives[i], *mark));
  }
  return std::make_shared<HistoryMarks>(files, node, store, std::move(found));
}

HistoryMarks::HistoryMarks(FileSystem& files, NodeId node, std::string store,
                           std::vector<Found> found)
    : files_(files), node_(node), store_(std::move(store)), found_(std::move(found)) {}

HistoryMarks::~HistoryMarks() {
  const auto deadline = Clock::system().now() + std::chrono::seconds(2);
  for (const auto& drive : drives_) drive->ask_to_stop();
  for (const auto& drive : drives_) drive->await_stop(deadline);
}

bool HistoryMarks::has_unread_mark(const std::string& folder) const {
  if (std::ranges::count(found_, folder, &Found::folder) > 0) return false;
  const auto reader = MarkReader::start(files_, folder);
  if (!reader) return true;
  const auto read = (*reader)->wait_until(Clock::system().now() + kLongestRead);
  if (!read) return true;
  const auto mark = read->value_or(std::nullopt);
  return mark && mark->node == node_;
}

void HistoryMarks::add_drive(const std::string& folder) {
  const MutexLock lock(mutex_);
  if (std::ranges::any_of(drives_, [&](const auto& drive) { return drive->folder() == folder; }))
    return;
  const bool is_checked = std::ranges::count(found_, folder, &Found::folder) > 0;
  drives_.push_back(std::make_shared<DriveWriter>(files_, folder, is_checked));
  if (latest_.node) drives_.back()->offer(latest_);
}

void HistoryMarks::advance(const HistoryMark& mark) {
  const MutexLock lock(mutex_);
  // Writes that RocksDB committed as one group arrive here in any order.
  const uint64_t sequence = std::max(latest_.sequence, mark.sequence);
  if (mark.run > latest_.run) latest_ = mark;
  latest_.sequence = sequence;
  if (!store_file_) {
    if (auto opened = open_mark(files_, store_)) store_file_ = std::move(*opened);
  }
  // After a failure the file keeps a lower mark, which is still true.
  if (store_file_) best_effort(write_mark(*store_file_, latest_));
  for (const auto& drive : drives_) drive->offer(latest_);
}

}  // namespace vdisk::metastore
