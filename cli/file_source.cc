#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/ids.h"
#include "base/stream_io.h"
#include "base/text.h"
#include "cli/image_io.h"

namespace vdisk::cli {
namespace {

using node::Chunk;
using node::kMaxChunk;

Status check_producers(const Input& input) {
  for (const auto& producer : input.producers) {
    if (const Status ended = producer->wait(); !ended) {
      return fail(Code::kCorrupt, "{} is cut or damaged ({}); fetch it again", input.name,
                  ended.error().message);
    }
  }
  return {};
}

class StreamSource final : public Source {
 public:
  explicit StreamSource(Input input) : input_(std::move(input)) {}

  Result<std::optional<Chunk>> next() override {
    buffer_.resize(kMaxChunk);
    const size_t known = std::exchange(input_.head, {}).copy(buffer_.data(), buffer_.size());
    const size_t length =
        known +
        VDISK_TRY(read_all(input_.fd.get(), std::span(buffer_).subspan(known), input_.name));
    if (length < buffer_.size()) VDISK_TRY(check_producers(input_));
    if (length == 0) return std::nullopt;
    return Chunk{std::exchange(done_, done_ + length), {buffer_.data(), length}};
  }
  uint64_t size() override { return done_; }
  std::optional<uint64_t> known_size() override { return std::nullopt; }

 private:
  Input input_;
  std::string buffer_;
  uint64_t done_ = 0;
};

// Skips holes.
class SeekingSource final : public Source {
 public:
  SeekingSource(Input input, uint64_t size) : input_(std::move(input)), size_(size) {}

  Result<std::optional<Chunk>> next() override {
    if (done_ == data_end_) find_data();
    if (done_ == size_) {
      if (seek(0, SEEK_END) != static_cast<off_t>(size_)) return changed();
      return std::nullopt;
    }
    buffer_.resize(std::min(kMaxChunk, data_end_ - done_));
    if (seek(done_, SEEK_SET) < 0) return changed();
    if (VDISK_TRY(read_all(input_.fd.get(), buffer_, input_.name)) < buffer_.size())
      return changed();
    return Chunk{std::exchange(done_, done_ + buffer_.size()), buffer_};
  }
  uint64_t size() override { return size_; }
  std::optional<uint64_t> known_size() override { return size_; }

 private:
  off_t seek(uint64_t offset, int whence) const {
    return ::lseek(input_.fd.get(), static_cast<off_t>(offset), whence);
  }

  // Where the kernel cannot say, all is data.
  void find_data() {
    data_end_ = size_;
    const off_t data = seek(done_, SEEK_DATA);
    if (data < 0) {
      if (errno == ENXIO) done_ = size_;
      return;
    }
    done_ = std::min<uint64_t>(data, size_);
    if (const off_t hole = seek(done_, SEEK_HOLE); hole > data) {
      data_end_ = std::min<uint64_t>(hole, size_);
    }
  }

  Failure changed() const {
    return fail(Code::kIo, "{} changed size while being read; stop what writes it, then try again",
                input_.name);
  }

  const Input input_;
  const uint64_t size_;
  std::string buffer_;
  uint64_t done_ = 0;
  uint64_t data_end_ = 0;
};

}  // namespace

Result<Input> open_input(const std::string& path) {
  std::string name = path == "-" ? "standard input" : quote(path);
  UniqueFd fd(path == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                          : ::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (const int number = errno; !fd) return fail_errno(number, "cannot open " + name);
  return open_input(std::move(fd), std::move(name), {});
}

Result<Input> open_input(UniqueFd opened, std::string name,
                         std::vector<std::unique_ptr<Child>> producers) {
  Input input{std::move(opened), std::move(name), {}, {}, std::move(producers)};
  const int fd = input.fd.get();
  struct stat status{};
  if (::fstat(fd, &status) != 0) return fail_errno(errno, input.name);
  if (S_ISDIR(status.st_mode)) {
    return fail(Code::kIo, "{} is a folder; give a disk image", input.name);
  }
  if (::isatty(fd) == 1) {
    return fail(Code::kInvalid, "{} is a terminal; pipe an image in, or give a file", input.name);
  }
  // The kernel's own files claim to be empty, and an inherited file may be half read.
  const bool seeks = (S_ISBLK(status.st_mode) || (S_ISREG(status.st_mode) && status.st_size > 0)) &&
                     ::lseek(fd, 0, SEEK_CUR) == 0;
  input.head.resize(kBlockSize);
  const size_t length = VDISK_TRY(read_all(fd, input.head, input.name));
  input.head.resize(length);
  if (length < kBlockSize) VDISK_TRY(check_producers(input));
  if (const off_t end = seeks ? ::lseek(fd, 0, SEEK_END) : -1; end >= 0) input.size = end;
  return input;
}

std::unique_ptr<Source> raw_source(Input input) {
  if (const auto size = input.size) return std::make_unique<SeekingSource>(std::move(input), *size);
  return std::make_unique<StreamSource>(std::move(input));
}

}  // namespace vdisk::cli
