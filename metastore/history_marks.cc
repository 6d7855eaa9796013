#include "metastore/history_marks.h"

#include <algorithm>
#include <array>
#include <condition_variable>
#include <future>
#include <optional>
#include <system_error>
#include <thread>

#include "base/bytes.h"
#include "base/checksum.h"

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

// On a thread of its own, so that a drive that hangs does not keep the store from opening.
Result<std::future<FoundMark>> start_finding_mark(FileSystem& files, const std::string& folder) {
  std::packaged_task<FoundMark()> task(
      [shared = files.share(), folder] { return find_mark(*shared, folder); });
  std::future<FoundMark> found = task.get_future();
  try {
    std::thread(std::move(task)).detach();
  } catch (const std::system_error& error) {
    return fail(Code::kExhausted, "cannot start a thread: {}; try again", error.what());
  }
  return found;
}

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
  // An empty folder is what an unmounted drive leaves.
  if (!opened.is(Code::kNotFound) || VDISK_TRY(contents_of(files, folder)).empty()) return opened;
  return files.open(mark_path(folder), OpenMode::kCreateNew);
}

}  // namespace

// Its thread shares it, since a drive that hangs may keep the thread for ever.
class HistoryMarks::DriveWriter : public std::enable_shared_from_this<DriveWriter> {
 public:
  // `is_checked`: the metadata has been held against the mark that the drive has.
  DriveWriter(FileSystem& files, std::string folder, bool is_checked)
      : files_(files.share()), folder_(std::move(folder)), is_checked_(is_checked) {}

  const std::string& folder() const { return folder_; }

  void offer(const HistoryMark& mark) {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(waiting_, mark)) changed_.notify_all();
    if (thread_.joinable()) return;
    try {
      thread_ = std::thread([self = shared_from_this()] { self->run(); });
    } catch (const std::system_error&) {
      return;  // Threads are short just now. The next mark tries again.
    }
  }

  void ask_to_stop() {
    const std::lock_guard lock(mutex_);
    is_stopping_ = true;
    changed_.notify_all();
  }

  void await_stop(std::chrono::steady_clock::time_point deadline) {
    std::unique_lock lock(mutex_);
    if (!thread_.joinable()) return;
    const bool has_stopped = changed_.wait_until(lock, deadline, [&] { return has_stopped_; });
    is_abandoned_ = !has_stopped;
    lock.unlock();
    has_stopped ? thread_.join() : thread_.detach();
  }

 private:
  void run() {
    constexpr std::chrono::milliseconds kPause{100};
    std::unique_lock lock(mutex_);
    while (!is_abandoned_) {
      changed_.wait(lock, [&] { return waiting_ || is_stopping_; });
      const auto mark = std::exchange(waiting_, std::nullopt);
      if (!mark) break;
      lock.unlock();
      best_effort(write(*mark));  // A low mark is still true.
      lock.lock();
      changed_.wait_for(lock, kPause, [&] { return is_stopping_; });
    }
    has_stopped_ = true;
    changed_.notify_all();
  }

  Status write(const HistoryMark& mark) {
    const auto file = VDISK_TRY(open_mark(*files_, folder_));
    const auto old = VDISK_TRY(read_mark(*file));
    // The mark of a drive that came late, or in this one's place, is evidence for the next start.
    if (old && (!is_checked_ || old->node != mark.node || old->sequence > mark.sequence)) return {};
    is_checked_ = true;
    return write_mark(*file, mark);
  }

  const std::shared_ptr<FileSystem> files_;
  const std::string folder_;
  bool is_checked_;  // For its thread alone.
  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<HistoryMark> waiting_;
  bool is_stopping_ = false;
  bool has_stopped_ = false;
  bool is_abandoned_ = false;
  std::thread thread_;
};

Result<std::shared_ptr<HistoryMarks>> HistoryMarks::read(FileSystem& files, NodeId node,
                                                         const std::string& store,
                                                         std::span<const std::string> drives) {
  const auto deadline = std::chrono::steady_clock::now() + kLongestRead;
  std::vector<std::pair<std::string, std::future<FoundMark>>> reads;
  reads.emplace_back(store, std::async(std::launch::deferred, find_mark, std::ref(files), store));
  for (const std::string& drive : drives)
    reads.emplace_back(drive, VDISK_TRY(start_finding_mark(files, drive)));
  std::vector<Found> found;
  for (auto& [folder, read] : reads) {
    if (read.wait_until(deadline) == std::future_status::timeout) continue;
    const FoundMark mark = read.get();
    if (mark.is(Code::kExhausted)) return Failure(mark.error());
    const auto valid = mark.value_or(std::nullopt);
    if (valid && valid->node == node) found.push_back({folder, *valid});
  }
  return std::make_shared<HistoryMarks>(files, node, store, std::move(found));
}

HistoryMarks::HistoryMarks(FileSystem& files, NodeId node, std::string store,
                           std::vector<Found> found)
    : files_(files), node_(node), store_(std::move(store)), found_(std::move(found)) {}

HistoryMarks::~HistoryMarks() {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(2);
  for (const auto& drive : drives_) drive->ask_to_stop();
  for (const auto& drive : drives_) drive->await_stop(deadline);
}

bool HistoryMarks::has_unread_mark(const std::string& folder) const {
  if (std::ranges::count(found_, folder, &Found::folder) > 0) return false;
  auto read = start_finding_mark(files_, folder);
  if (!read || read->wait_for(kLongestRead) == std::future_status::timeout) return true;
  const auto mark = read->get().value_or(std::nullopt);
  return mark && mark->node == node_;
}

void HistoryMarks::add_drive(const std::string& folder) {
  const std::lock_guard lock(mutex_);
  if (std::ranges::any_of(drives_, [&](const auto& drive) { return drive->folder() == folder; }))
    return;
  const bool is_checked = std::ranges::count(found_, folder, &Found::folder) > 0;
  drives_.push_back(std::make_shared<DriveWriter>(files_, folder, is_checked));
  if (latest_.node) drives_.back()->offer(latest_);
}

void HistoryMarks::advance(const HistoryMark& mark) {
  const std::lock_guard lock(mutex_);
  // Writers that were committed together come here in any order.
  const uint64_t sequence = std::max(latest_.sequence, mark.sequence);
  if (mark.run > latest_.run) latest_ = mark;
  latest_.sequence = sequence;
  if (!store_file_) {
    if (auto opened = open_mark(files_, store_)) store_file_ = std::move(*opened);
  }
  if (store_file_) best_effort(write_mark(*store_file_, latest_));  // A low mark is still true.
  for (const auto& drive : drives_) drive->offer(latest_);
}

}  // namespace vdisk::metastore
