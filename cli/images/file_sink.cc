// Exports a raw image to a file, a block device, a pipe or standard output.
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <array>
#include <cerrno>

#include "base/ids.h"
#include "base/stream_io.h"
#include "base/text.h"
#include "cli/images/image_io.h"
#include "cli/images/new_file.h"

namespace vdisk::cli {
namespace {

using node::Chunk;

Failure cannot_write(const std::string& name) {
  const int number = errno;
  return fail_errno(number, "cannot write " + name);
}

// Writes a new regular file, which has holes where the disk has them.
class SparseFileSink final : public Sink {
 public:
  SparseFileSink(std::unique_ptr<NewFile> file, std::string name)
      : file_(std::move(file)), name_(std::move(name)) {}

  Status begin(uint64_t size) override {
    if (::ftruncate(file_->fd(), static_cast<off_t>(size)) != 0) return cannot_write(name_);
    return {};
  }
  Status write(const Chunk& chunk) override {
    if (::lseek(file_->fd(), static_cast<off_t>(chunk.offset), SEEK_SET) < 0) {
      return cannot_write(name_);
    }
    return write_all(file_->fd(), chunk.bytes, name_);
  }
  Status finish() override { return file_->publish(); }

 private:
  const std::unique_ptr<NewFile> file_;
  const std::string name_;
};

// Writes every byte in order: to a pipe, a device, or whatever standard output is.
class StreamSink final : public Sink {
 public:
  StreamSink(UniqueFd fd, std::string name, bool is_block_device)
      : fd_(std::move(fd)), name_(std::move(name)), is_block_device_(is_block_device) {}

  Status begin(uint64_t size) override {
    size_ = size;
    if (!is_block_device_) return {};
    uint64_t capacity = 0;
    if (::ioctl(fd_.get(), BLKGETSIZE64, &capacity) != 0) return cannot_write(name_);
    return check_target_size(name_, capacity, size);
  }
  Status write(const Chunk& chunk) override {
    VDISK_TRY(zero_until(chunk.offset));
    done_ += chunk.bytes.size();
    return write_all(fd_.get(), chunk.bytes, name_);
  }
  Status finish() override {
    VDISK_TRY(zero_until(size_));
    if (::fsync(fd_.get()) != 0 && errno != EINVAL) return cannot_write(name_);
    fd_.reset();
    return {};
  }

 private:
  Status zero_until(uint64_t end) {
    std::array<uint64_t, 2> range{done_, (end - done_) / kBlockSize * kBlockSize};
    if (is_block_device_ && range[1] > 0 && ::ioctl(fd_.get(), BLKZEROOUT, range.data()) == 0) {
      done_ += range[1];
      if (::lseek(fd_.get(), static_cast<off_t>(done_), SEEK_SET) < 0) return cannot_write(name_);
    }
    while (done_ < end) {
      const std::string_view zeroes = std::string_view(zeroes_).substr(0, end - done_);
      VDISK_TRY(write_all(fd_.get(), zeroes, name_));
      done_ += zeroes.size();
    }
    return {};
  }

  UniqueFd fd_;
  const std::string name_;
  const bool is_block_device_;
  const std::string zeroes_ = std::string(node::kMaxChunk, '\0');
  uint64_t size_ = 0;
  uint64_t done_ = 0;
};

// Takes standard output over, so that the reader sees its end at finish() and not only at exit.
Result<std::unique_ptr<Sink>> open_standard_output() {
  const std::string name = "standard output";
  if (::isatty(STDOUT_FILENO) == 1) {
    return fail(Code::kInvalid, "standard output is a terminal; redirect it, or give a file");
  }
  UniqueFd fd(::fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0));
  const UniqueFd null(::open("/dev/null", O_WRONLY | O_CLOEXEC));
  if (!fd || ::dup2(null.get(), STDOUT_FILENO) < 0) return cannot_write(name);
  return std::make_unique<StreamSink>(std::move(fd), name, false);
}

}  // namespace

Failure needs_force(const std::string& name) {
  return fail(Code::kRefused, "{} exists; add --force to overwrite it", name);
}

Status check_target_size(const std::string& name, uint64_t capacity, uint64_t size) {
  if (size <= capacity) return {};
  return fail(Code::kNoSpace, "{} holds {} bytes, and the disk has {}; give a larger target", name,
              capacity, size);
}

Result<std::unique_ptr<Sink>> open_raw_sink(const std::string& path, bool force) {
  if (path == "-" || path == "/dev/stdout") return open_standard_output();
  const std::string name = quote(path);
  struct stat status{};
  const bool exists = ::stat(path.c_str(), &status) == 0;
  if (S_ISDIR(status.st_mode) || path.ends_with('/')) {
    return fail(Code::kIo, "{} is a folder; give a file's name", name);
  }
  const bool is_block_device = S_ISBLK(status.st_mode);
  if (!force && (S_ISREG(status.st_mode) || is_block_device)) return needs_force(name);
  if (!exists || S_ISREG(status.st_mode)) {
    auto file = VDISK_TRY(NewFile::start(path, force, NewFile::Writer::kUs));
    return std::make_unique<SparseFileSink>(std::move(file), name);
  }
  // O_EXCL refuses a block device that is mounted.
  UniqueFd fd(
      ::open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY | (is_block_device ? O_EXCL : 0)));
  if (!fd) return cannot_write(name);
  return std::make_unique<StreamSink>(std::move(fd), name, is_block_device);
}

}  // namespace vdisk::cli
