#include "extentstore/monitored_file.h"

namespace vdisk::extentstore {
namespace {

constexpr auto kLongCall = DriveMonitor::Length::kLong;

// Under a BoundedWait the data goes through a copy, since the call may outlive the caller's buffer.
class MonitoredFile final : public File {
 public:
  MonitoredFile(std::shared_ptr<File> file, std::shared_ptr<DriveMonitor> monitor)
      : file_(std::move(file)), monitor_(std::move(monitor)) {}
  MonitoredFile(const MonitoredFile&) = delete;

  // Closing can block too. The thread that drops a file, as by evicting it from a cache, may have
  // no other business with this drive, and must not hang on it.
  ~MonitoredFile() override {
    if (monitor_->is_bounded() || monitor_->may_block_close())
      monitor_->run_briefly([file = std::move(file_)]() mutable { file.reset(); });
  }

  Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
    if (!monitor_->is_bounded()) return file_->read_parts(offset, parts);
    const auto bytes = std::make_shared<std::string>(size_of(parts), '\0');
    const size_t length = VDISK_TRY(monitor_->run(
        kLongCall, [file = file_, offset, bytes] { return file->read(offset, *bytes); }));
    std::string_view rest(bytes->data(), length);
    for (const iovec& part : parts)
      rest.remove_prefix(rest.copy(static_cast<char*>(part.iov_base), part.iov_len));
    return length;
  }

  void read_cached(std::span<Read> reads) override {
    if (!monitor_->is_bounded() || !monitor_->may_block_close()) file_->read_cached(reads);
  }

  Status write_parts(uint64_t offset, std::span<const iovec> parts) override {
    return write_with(&File::write_parts, offset, parts);
  }

  Status write_direct(uint64_t offset, std::span<const iovec> parts) override {
    return write_with(&File::write_direct, offset, parts);
  }

  Status sync() override {
    if (has_abandoned_sync_) return refuse();
    return record_outcome(monitor_->run(kLongCall, [file = file_] { return file->sync(); }),
                          has_abandoned_sync_);
  }

  Status truncate(uint64_t size) override {
    if (has_abandoned_write_) return refuse();
    return record_outcome(
        monitor_->run(kLongCall, [file = file_, size] { return file->truncate(size); }),
        has_abandoned_write_);
  }

  Result<uint64_t> size() override {
    return monitor_->run(kLongCall, [file = file_] { return file->size(); });
  }

  void start_writeback(uint64_t offset, uint64_t length) override {
    hint(&File::start_writeback, offset, length);
  }
  void prefetch(uint64_t offset, uint64_t length) override {
    hint(&File::prefetch, offset, length);
  }
  void drop_cached(uint64_t offset, uint64_t length) override {
    hint(&File::drop_cached, offset, length);
  }
  bool seems_cached() override {
    return monitor_->run(kLongCall, [file = file_] { return Result<bool>(file->seems_cached()); })
        .value_or(false);
  }

 private:
  Status write_with(Status (File::*call)(uint64_t, std::span<const iovec>), uint64_t offset,
                    std::span<const iovec> parts) {
    if (has_abandoned_write_) return refuse();
    if (!monitor_->is_bounded())
      return record_outcome((*file_.*call)(offset, parts), has_abandoned_write_);
    std::string bytes;
    bytes.reserve(size_of(parts));
    for (const iovec& part : parts) bytes.append(static_cast<char*>(part.iov_base), part.iov_len);
    auto work = [file = file_, call, offset, bytes = std::move(bytes)] {
      const iovec whole{const_cast<char*>(bytes.data()), bytes.size()};
      return (*file.*call)(offset, {&whole, 1});
    };
    return record_outcome(monitor_->run(kLongCall, std::move(work)), has_abandoned_write_);
  }

  void hint(void (File::*call)(uint64_t, uint64_t), uint64_t offset, uint64_t length) {
    best_effort(monitor_->run(kLongCall, [file = file_, call, offset, length] {
      (*file.*call)(offset, length);
      return Status();
    }));
  }

  Status record_outcome(Status outcome, std::atomic<bool>& is_abandoned) {
    if (outcome.is(Code::kUnavailable)) is_abandoned = true;
    if (!outcome) monitor_->note_failure(outcome.error());
    return outcome;
  }

  static Status refuse() {
    return fail(Code::kUnavailable, "an extent group was given up while its drive was hung");
  }

  std::shared_ptr<File> file_;
  const std::shared_ptr<DriveMonitor> monitor_;
  std::atomic<bool> has_abandoned_write_ = false;
  std::atomic<bool> has_abandoned_sync_ = false;
};

}  // namespace

std::unique_ptr<File> monitor_file(std::shared_ptr<File> file,
                                   std::shared_ptr<DriveMonitor> monitor) {
  return std::make_unique<MonitoredFile>(std::move(file), std::move(monitor));
}

}  // namespace vdisk::extentstore
