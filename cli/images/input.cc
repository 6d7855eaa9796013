#include "cli/images/input.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cctype>
#include <cerrno>

#include "base/ids.h"
#include "base/stream_io.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

constexpr size_t kTailSize = 68 * kKiB;

class PipeSource final : public Source {
 public:
  PipeSource(UniqueFd fd, std::string name) : fd_(std::move(fd)), name_(std::move(name)) {}

  // The first chunk is only the head, so that the format is known early even if the writer is slow.
  Result<std::optional<node::Chunk>> next() override {
    buffer_.resize(done_ == 0 ? kHeadSize : node::kMaxChunk - done_ % node::kMaxChunk);
    const size_t length = VDISK_TRY(read_all(fd_.get(), buffer_, name_));
    if (length == 0) return std::nullopt;
    return node::Chunk{std::exchange(done_, done_ + length), {buffer_.data(), length}};
  }
  uint64_t size() override { return done_; }
  std::optional<uint64_t> known_size() override { return std::nullopt; }

 private:
  const UniqueFd fd_;
  const std::string name_;
  std::string buffer_;
  uint64_t done_ = 0;
};

}  // namespace

Result<std::unique_ptr<Input>> Input::open(std::unique_ptr<Source> source, Names names) {
  std::unique_ptr<Input> input(new Input(std::move(source), std::move(names)));
  VDISK_TRY(input->fill(kHeadSize));
  input->buffer_.resize(input->ended_ ? std::min<uint64_t>(kHeadSize, input->size()) : kHeadSize);
  input->head_ = input->buffer_;
  return input;
}

Result<std::unique_ptr<Input>> Input::open(ImageFile file) {
  auto input = VDISK_TRY(open(file_source(file), {file.name, file.path}));
  input->file_ = std::move(file);
  return input;
}

Result<std::unique_ptr<Input>> Input::open_path(const std::string& path) {
  const bool is_stdin = path == "-";
  const Names names = is_stdin ? Names{"standard input", ""} : Names{quote(path), path};
  UniqueFd fd(is_stdin ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                       : ::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (const int number = errno; !fd) return fail_errno(number, "cannot open " + names.shown);
  struct stat status{};
  if (::fstat(fd.get(), &status) != 0) return fail_errno(errno, names.shown);
  if (S_ISDIR(status.st_mode)) {
    return fail(Code::kIo, "{} is a folder; give a disk image", names.shown);
  }
  if (::isatty(fd.get()) == 1) {
    return fail(Code::kInvalid, "{} is a terminal; pipe an image in, or give a file", names.shown);
  }
  // Two kinds of regular file are read as streams: those that claim to be empty, as files in /proc
  // do, and a standard input of which a part has been read already.
  if ((S_ISBLK(status.st_mode) || (S_ISREG(status.st_mode) && status.st_size > 0)) &&
      ::lseek(fd.get(), 0, SEEK_CUR) == 0) {
    return open(VDISK_TRY(whole_file(std::move(fd), names.shown, names.file_name)));
  }
  return open(std::make_unique<PipeSource>(std::move(fd), names.shown), names);
}

std::optional<uint64_t> Input::known_size() {
  return ended_ ? source_->size() : source_->known_size();
}

Result<bool> Input::pull() {
  while (rest_.bytes.empty() && !ended_) {
    const auto chunk = VDISK_TRY(source_->next());
    ended_ = !chunk;
    if (chunk) rest_ = *chunk;
  }
  return !ended_;
}

Status Input::fill(uint64_t end) {
  while (buffer_offset_ + buffer_.size() < end && VDISK_TRY(pull()) && rest_.offset < end) {
    const std::string_view part = rest_.bytes.substr(0, end - rest_.offset);
    buffer_.resize(rest_.offset - buffer_offset_);
    buffer_ += part;
    rest_ = {rest_.offset + part.size(), rest_.bytes.substr(part.size())};
  }
  return {};
}

Result<std::optional<node::Chunk>> Input::gather() {
  if (std::exchange(buffer_given_, true)) {
    if (!VDISK_TRY(pull())) return std::nullopt;
    const size_t length = std::min(rest_.bytes.size(), node::kMaxChunk);
    if (length >= node::kMaxChunk / 2 && (rest_.offset | length) % kBlockSize == 0) {
      const node::Chunk whole{rest_.offset, rest_.bytes.substr(0, length)};
      rest_ = {rest_.offset + length, rest_.bytes.substr(length)};
      return whole;
    }
    buffer_.clear();
    buffer_offset_ = rest_.offset / kBlockSize * kBlockSize;
  }
  VDISK_TRY(fill((buffer_offset_ / node::kMaxChunk + 1) * node::kMaxChunk));
  if (buffer_.empty()) return std::nullopt;
  return node::Chunk{buffer_offset_, buffer_};
}

Result<std::optional<node::Chunk>> Input::next() {
  const auto chunk = VDISK_TRY(gather());
  extend_tail(chunk ? *chunk : node::Chunk{size(), {}});
  return chunk;
}

void Input::extend_tail(const node::Chunk& chunk) {
  tail_.append(std::min<uint64_t>(chunk.offset - tail_end_, kTailSize), '\0');
  const size_t added = std::min(chunk.bytes.size(), kTailSize);
  tail_.erase(0, tail_.size() - std::min(tail_.size(), kTailSize - added));
  tail_ += chunk.bytes.substr(chunk.bytes.size() - added);
  tail_end_ = chunk.offset + chunk.bytes.size();
}

Result<std::string_view> Input::read() {
  if (unread_.bytes.empty()) {
    const auto chunk = VDISK_TRY(next());
    unread_ = chunk ? *chunk : node::Chunk{size(), {}};
  }
  if (read_offset_ < unread_.offset) {
    zeroes_.resize(std::min(node::kMaxChunk, unread_.offset - read_offset_));
    read_offset_ += zeroes_.size();
    return std::string_view(zeroes_);
  }
  read_offset_ += unread_.bytes.size();
  return std::exchange(unread_.bytes, {});
}

Result<std::string> Input::read_text(size_t limit) {
  std::string text;
  while (text.size() < limit) {
    const std::string_view bytes = VDISK_TRY(read());
    if (bytes.empty()) break;
    text += bytes;
  }
  return text;
}

std::string extension_of(std::string_view name) {
  name.remove_prefix(name.rfind('/') + 1);
  std::string extension(name.substr(std::min(name.rfind('.'), name.size())));
  for (char& letter : extension)
    letter = static_cast<char>(std::tolower(static_cast<uint8_t>(letter)));
  return extension.erase(0, 1);
}

Failure damaged(const std::string& name, std::string_view cause) {
  return fail(Code::kCorrupt, "{} is cut or damaged ({}); fetch it again", name, one_line(cause));
}

}  // namespace vdisk::cli
