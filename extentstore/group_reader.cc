#include "extentstore/group_reader.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/text.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

// How many records are read at once. They are few enough that their blocks are still in the CPU's
// cache when they are verified.
constexpr size_t kBatch = File::kMostReads;

// The iovecs for reading up to kBatch records. They scatter each header into this object, and each
// block straight into the caller's buffer.
class ReadBatch {
 public:
  bool has_room(const RecordRun& run) const {
    return count_ + run.blocks.size() / kBlockSize <= kBatch;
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
  ReadBatch batch;
  const auto parts = batch.add(blocks);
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

std::vector<RecordRun> read_cached(const GroupFile& group, std::span<const RecordRun> runs) {
  std::vector<RecordRun> left;
  std::vector<File::Read> reads;
  for (; !runs.empty(); reads.clear()) {
    ReadBatch batch;
    for (const RecordRun& run : runs) {
      VDISK_CHECK(!run.blocks.empty() && run.blocks.size() % kBlockSize == 0);
      if (!batch.has_room(run)) break;
      reads.push_back({offset_of(run.first), batch.add(run.blocks)});
    }
    if (reads.size() > 1) group.file->read_cached(reads);
    if (reads.empty()) reads.emplace_back();  // The next run is too long for a batch.
    for (const File::Read& read : reads) {
      if (!read.is_done || !check_records(group, runs.front().first, read.parts))
        left.push_back(runs.front());
      runs = runs.subspan(1);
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
