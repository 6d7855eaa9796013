#include "extentstore/group_reader.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/text.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

// Few enough that the blocks are still in the CPU's cache when they are checked.
constexpr size_t kBatch = File::kMostReads;

// Where up to kBatch records go, header and block apart.
class Landing {
 public:
  bool has_room(const Stretch& stretch) const {
    return count_ + stretch.blocks.size() / kBlockSize <= kBatch;
  }

  std::span<const iovec> add(std::span<char> blocks) {
    const size_t from = count_;
    for (size_t at = 0; at < blocks.size(); at += kBlockSize, ++count_) {
      parts_[2 * count_] = {headers_[count_].data(), kRecordHeaderSize};
      parts_[2 * count_ + 1] = {&blocks[at], kBlockSize};
    }
    return std::span(parts_).subspan(2 * from, 2 * (count_ - from));
  }

 private:
  std::array<RecordHeaderBytes, kBatch> headers_;
  std::array<iovec, 2 * kBatch> parts_;
  size_t count_ = 0;
};

Status check_records(const GroupFile& group, RecordNo record, std::span<const iovec> parts) {
  for (; !parts.empty(); parts = parts.subspan(2), record = record + 1) {
    const auto header =
        decode_record_header(group.identity, record, static_cast<char*>(parts[0].iov_base));
    if (!header || header->label.kind != RecordKind::kData ||
        header->payload_checksum != checksum({static_cast<char*>(parts[1].iov_base), kBlockSize})) {
      return fail(Code::kCorrupt, "record {} of {} is damaged", record.value, quote(group.path));
    }
  }
  return {};
}

Status read_batch(const GroupFile& group, RecordNo first, std::span<char> blocks) {
  Landing landing;
  const auto parts = landing.add(blocks);
  const size_t length = VDISK_TRY(group.file->read_parts(offset_of(first), parts));
  if (length < blocks.size() / kBlockSize * kRecordSize) {
    return fail(Code::kCorrupt, "{} is cut short, at record {}", quote(group.path),
                first.value + length / kRecordSize);
  }
  return check_records(group, first, parts);
}

}  // namespace

Status read_records(const GroupFile& group, RecordNo first, std::span<char> blocks) {
  VDISK_CHECK(blocks.size() % kBlockSize == 0);
  for (; !blocks.empty(); first = first + kBatch) {
    const size_t length = std::min(blocks.size(), kBatch * kBlockSize);
    VDISK_TRY(read_batch(group, first, blocks.first(length)));
    blocks = blocks.subspan(length);
  }
  return {};
}

std::vector<Stretch> read_cached(const GroupFile& group, std::span<const Stretch> stretches) {
  std::vector<Stretch> left;
  std::vector<File::Read> reads;
  for (; !stretches.empty(); reads.clear()) {
    Landing landing;
    for (const Stretch& stretch : stretches) {
      VDISK_CHECK(!stretch.blocks.empty() && stretch.blocks.size() % kBlockSize == 0);
      if (!landing.has_room(stretch)) break;
      reads.push_back({offset_of(stretch.first), landing.add(stretch.blocks)});
    }
    if (reads.size() > 1) group.file->read_cached(reads);
    if (reads.empty()) reads.emplace_back();  // The next stretch is too long.
    for (const File::Read& read : reads) {
      if (!read.is_done || !check_records(group, stretches.front().first, read.parts))
        left.push_back(stretches.front());
      stretches = stretches.subspan(1);
    }
  }
  return left;
}

Status read_slice(const GroupFile& group, uint64_t offset, uint64_t length,
                  std::span<char> blocks) {
  std::array<char, kMaxSliceSize> slice;
  const size_t got =
      VDISK_TRY(group.file->read(offset, std::span(slice).first(std::min(length, kMaxSliceSize))));
  if (unpack_slice(group.identity, offset, {slice.data(), got}, blocks)) return {};
  return fail(Code::kCorrupt, "the slice at byte {} of {} is damaged", offset, quote(group.path));
}

}  // namespace vdisk::extentstore
