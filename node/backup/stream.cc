#include "node/backup/stream.h"

#include <zstd.h>

#include "base/checksum.h"
#include "base/fields.h"

namespace vdisk::inline base {

VDISK_FIELDS(blockdev::Delta, it.name, it.size, it.created, it.id, it.series, it.base_name,
             it.base);

}  // namespace vdisk::inline base

namespace vdisk::node {
namespace {

constexpr std::string_view kMagic = "vdisksnd";
constexpr uint32_t kFormat = 1;
constexpr size_t kFrameHeadSize = 24;
constexpr size_t kChecksumSize = 8;
constexpr int kZstdLevel = 1;

enum Kind : uint8_t { kBegin = 1, kPlain = 2, kPacked = 3, kHole = 4, kEnd = 5 };

}  // namespace

Status check_stream_lead(std::string_view lead) {
  if (lead.empty()) return fail(Code::kCorrupt, "the stream is empty; see what the sender said");
  if (!kMagic.starts_with(lead.substr(0, kMagic.size())))
    return fail(Code::kCorrupt, "that is not from 'vdisk send'; for an image, use 'vdisk import'");
  if (lead.size() < kStreamLeadSize)
    return fail(Code::kCorrupt, "the stream is cut short; send it again");
  if (const auto format = load<uint32_t>(&lead[kMagic.size()]); format != kFormat) {
    return fail(Code::kUnsupported,
                "the stream has format {}: it is damaged, or needs a newer vdisk", format);
  }
  return {};
}

StreamWriter::StreamWriter(ByteSink sink, const blockdev::Delta& delta)
    : sink_(std::move(sink)), packer_(ZSTD_createCCtx(), ZSTD_freeCCtx), pending_(kMagic) {
  VDISK_CHECK(packer_ != nullptr);
  pending_.resize(kStreamLeadSize);
  store(&pending_[kMagic.size()], kFormat);
  chain_ = checksum(pending_);
  add_frame(kBegin, 0, 0, encode_fields(delta));
}

void StreamWriter::add_frame(uint32_t kind, uint64_t offset, uint64_t length,
                             std::string_view payload) {
  const size_t start = pending_.size();
  pending_.resize(start + kFrameHeadSize);
  store(&pending_[start], kind);
  store(&pending_[start + 4], static_cast<uint32_t>(payload.size()));
  store(&pending_[start + 8], offset);
  store(&pending_[start + 16], length);
  pending_.append(payload);
  chain_ = checksum(std::string_view(pending_).substr(start), chain_);
  pending_.resize(pending_.size() + kChecksumSize);
  store(&pending_[pending_.size() - kChecksumSize], chain_);
}

Status StreamWriter::drain(size_t at_least) {
  if (pending_.size() < at_least) return {};
  VDISK_TRY(sink_(pending_));
  pending_.clear();
  return {};
}

Status StreamWriter::data(uint64_t offset, std::string_view bytes) {
  VDISK_CHECK(!bytes.empty() && bytes.size() <= kMaxFrameData);
  packed_.resize(kMaxFrameData);
  // The buffer is smaller than the input, so compression fails unless it saves something.
  const size_t size = ZSTD_compressCCtx(packer_.get(), packed_.data(), bytes.size() - 1,
                                        bytes.data(), bytes.size(), kZstdLevel);
  const bool gains = ZSTD_isError(size) == 0;
  add_frame(gains ? kPacked : kPlain, offset, bytes.size(),
            gains ? std::string_view(packed_).substr(0, size) : bytes);
  return drain(64 * kKiB);
}

Status StreamWriter::hole(uint64_t offset, uint64_t length) {
  add_frame(kHole, offset, length, {});
  return drain(64 * kKiB);
}

Status StreamWriter::finish() {
  add_frame(kEnd, 0, 0, {});
  return drain(0);
}

StreamReader::StreamReader(ByteSource source)
    : source_(std::move(source)), unpacker_(ZSTD_createDCtx(), ZSTD_freeDCtx) {
  VDISK_CHECK(unpacker_ != nullptr);
}

Failure StreamReader::damaged() const {
  return fail(Code::kCorrupt, "the stream is damaged, before byte {}; send it again", bytes_read_);
}

Status StreamReader::read_exactly(std::span<char> buffer) {
  const size_t length = VDISK_TRY(source_(buffer));
  bytes_read_ += length;
  if (length == buffer.size()) return {};
  return fail(Code::kCorrupt, "the stream is cut short, at byte {}; send it again", bytes_read_);
}

Result<StreamReader::Frame> StreamReader::read_frame() {
  frame_.resize(kFrameHeadSize);
  VDISK_TRY(read_exactly(frame_));
  const size_t size = load<uint32_t>(&frame_[4]);
  if (size > kMaxFrameData) return damaged();
  frame_.resize(kFrameHeadSize + size + kChecksumSize);
  VDISK_TRY(read_exactly(std::span(frame_).subspan(kFrameHeadSize)));
  chain_ = checksum({frame_.data(), kFrameHeadSize + size}, chain_);
  if (chain_ != load<uint64_t>(&frame_[kFrameHeadSize + size])) return damaged();
  return Frame{load<uint32_t>(frame_.data()), load<uint64_t>(&frame_[8]),
               load<uint64_t>(&frame_[16]), std::string_view(frame_).substr(kFrameHeadSize, size)};
}

Result<blockdev::Delta> StreamReader::begin() {
  std::string lead(kStreamLeadSize, '\0');
  lead.resize(bytes_read_ = VDISK_TRY(source_(lead)));
  VDISK_TRY(check_stream_lead(lead));
  chain_ = checksum(lead);
  const Frame frame = VDISK_TRY(read_frame());
  auto delta = decode_fields<blockdev::Delta>(frame.payload);
  if (frame.kind != kBegin || !delta) return damaged();
  size_ = delta->size;
  return std::move(*delta);
}

Result<std::optional<StreamReader::Change>> StreamReader::next() {
  const auto [kind, offset, length, payload] = VDISK_TRY(read_frame());
  if (kind == kEnd) {
    char more = 0;
    if (VDISK_TRY(source_({&more, 1})) == 0) return std::nullopt;
    return fail(Code::kCorrupt, "the stream goes on after its end, at byte {}; give one at a time",
                bytes_read_);
  }
  if (offset < done_ || offset > size_ || length == 0 || length > size_ - offset) return damaged();
  done_ = offset + length;
  if (kind == kHole) return Change{{offset, length, false}, {}};
  if (kind == kPlain && length == payload.size()) return Change{{offset, length, true}, payload};
  if (kind != kPacked || length > kMaxFrameData) return damaged();
  unpacked_.resize(length);
  if (ZSTD_decompressDCtx(unpacker_.get(), unpacked_.data(), length, payload.data(),
                          payload.size()) != length) {
    return damaged();
  }
  return Change{{offset, length, true}, unpacked_};
}

}  // namespace vdisk::node
