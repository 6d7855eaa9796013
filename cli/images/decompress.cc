// gzip and zstd do not go through libarchive 3.6: it does not verify gzip's checksum, and refuses
// the large windows of 'zstd --long'.
#include "cli/images/decompress.h"

#include <zlib.h>
#include <zstd.h>

#include "cli/images/libarchive.h"

namespace vdisk::cli {
namespace {

constexpr std::string_view kTrailingData = "other data follows the compressed data";

// Drives a library that turns some input into some output with each call.
class Decompressor : public Source {
 public:
  explicit Decompressor(std::unique_ptr<Input> input) : input_(std::move(input)) {}

  Result<std::optional<node::Chunk>> next() override {
    size_t length = 0;
    while (length < buffer_.size()) {
      if (unused_.empty()) unused_ = VDISK_TRY(input_->read());
      const bool input_ended = unused_.empty();
      if (input_ended && between_streams_) break;
      const size_t added = VDISK_TRY(step(&buffer_[length], buffer_.size() - length));
      if (input_ended && added == 0 && !between_streams_)
        return damaged(input_->name(), "the compressed data ends early");
      length += added;
    }
    if (length == 0) return std::nullopt;
    return node::Chunk{std::exchange(done_, done_ + length), {buffer_.data(), length}};
  }
  uint64_t size() override { return done_; }
  std::optional<uint64_t> known_size() override { return std::nullopt; }

 protected:
  // Decompresses some of `unused_` into `output`, and returns how many bytes it has written.
  virtual Result<size_t> step(char* output, size_t room) = 0;

  const std::unique_ptr<Input> input_;
  std::string_view unused_;
  bool between_streams_ = false;

 private:
  std::string buffer_ = std::string(node::kMaxChunk, '\0');
  uint64_t done_ = 0;
};

class GzipSource final : public Decompressor {
 public:
  explicit GzipSource(std::unique_ptr<Input> input) : Decompressor(std::move(input)) {
    constexpr int kWithGzipHeader = 16;
    inflateInit2(&stream_, MAX_WBITS + kWithGzipHeader);  // If it fails, so does inflate().
  }
  GzipSource(const GzipSource&) = delete;
  ~GzipSource() override { ::inflateEnd(&stream_); }

 private:
  Result<size_t> step(char* output, size_t room) override {
    if (between_streams_ && !unused_.starts_with('\x1f')) {
      VDISK_TRY(skip_trailer());
      return 0;
    }
    if (between_streams_) ::inflateReset(&stream_);
    stream_.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(unused_.data()));
    stream_.avail_in = unused_.size();
    stream_.next_out = reinterpret_cast<Bytef*>(output);
    stream_.avail_out = room;
    const int outcome = ::inflate(&stream_, Z_NO_FLUSH);
    if (outcome != Z_OK && outcome != Z_STREAM_END && outcome != Z_BUF_ERROR) {
      return damaged(input_->name(),
                     fmt::format("gzip: {}", stream_.msg != nullptr ? stream_.msg : "no memory"));
    }
    between_streams_ = outcome == Z_STREAM_END;
    unused_.remove_prefix(unused_.size() - stream_.avail_in);
    return room - stream_.avail_out;
  }

  // Accepts what may follow the last gzip stream: the zeroes with which tapes pad, or the short
  // signature that OpenWrt appends to its images.
  Status skip_trailer() {
    bool only_zeroes = true;
    uint64_t length = 0;
    for (; !unused_.empty(); unused_ = VDISK_TRY(input_->read())) {
      only_zeroes = only_zeroes && all_zero(unused_);
      length += unused_.size();
      if (!only_zeroes && length > 64 * kKiB) return damaged(input_->name(), kTrailingData);
    }
    const std::string_view tail = input_->tail();
    if (only_zeroes || (length >= 16 && tail.substr(tail.size() - 16).starts_with("FWx0")))
      return {};
    return damaged(input_->name(), kTrailingData);
  }

  z_stream stream_{};
};

class ZstdSource final : public Decompressor {
 public:
  using Decompressor::Decompressor;

 private:
  Result<size_t> step(char* output, size_t room) override {
    if (!context_) {
      context_.reset(ZSTD_createDCtx());
      if (!context_) return fail(Code::kExhausted, "no memory to read {}", input_->name());
      ZSTD_DCtx_setParameter(context_.get(), ZSTD_d_windowLogMax, 31);
    }
    ZSTD_inBuffer from{unused_.data(), unused_.size(), 0};
    ZSTD_outBuffer to{output, room, 0};
    const size_t outcome = ZSTD_decompressStream(context_.get(), &to, &from);
    if (ZSTD_isError(outcome) != 0)
      return damaged(input_->name(), fmt::format("zstd: {}", ZSTD_getErrorName(outcome)));
    between_streams_ = outcome == 0;
    unused_.remove_prefix(from.pos);
    return to.pos;
  }

  std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> context_{nullptr, ZSTD_freeDCtx};
};

// Decompresses with one of libarchive's filters.
class FilterSource final : public Source {
 public:
  FilterSource(std::unique_ptr<Libarchive> reader, bool empty)
      : reader_(std::move(reader)), empty_(empty) {}

  Result<std::optional<node::Chunk>> next() override {
    if (const auto chunk = empty_ ? std::nullopt : VDISK_TRY(reader_->next_block())) {
      done_ = chunk->offset + chunk->bytes.size();
      return chunk;
    }
    // If the header of a later stream is truncated or damaged, libarchive reports a normal end. So
    // check that it has left no data unread.
    if (VDISK_TRY(reader_->drain()) > reader_->position())
      return damaged(reader_->input().name(), kTrailingData);
    return std::nullopt;
  }
  uint64_t size() override { return done_; }
  std::optional<uint64_t> known_size() override { return std::nullopt; }

 private:
  const std::unique_ptr<Libarchive> reader_;
  const bool empty_;
  uint64_t done_ = 0;
};

// For example, returns "disk.img" for "disk.img.xz".
std::string without_compression_suffix(const std::string& name) {
  const std::string extension = extension_of(name);
  for (const char* suffix : {"gz", "gzip", "xz", "zst", "zstd", "bz2", "lz4", "lzma", "lz"}) {
    if (extension == suffix) return name.substr(0, name.rfind('.'));
  }
  return name;
}

}  // namespace

Result<std::unique_ptr<Input>> decompress(std::unique_ptr<Input> input,
                                          const ImageFormat& compression) {
  const Input::Names names{input->name(), without_compression_suffix(input->names().file_name)};
  if (compression.name == "gzip")
    return Input::open(std::make_unique<GzipSource>(std::move(input)), names);
  if (compression.name == "zstd")
    return Input::open(std::make_unique<ZstdSource>(std::move(input)), names);
  auto reader = VDISK_TRY(Libarchive::open(std::move(input), compression));
  const bool empty = !VDISK_TRY(reader->next_header());
  return Input::open(std::make_unique<FilterSource>(std::move(reader), empty), names);
}

}  // namespace vdisk::cli
