#include "extentstore/group_reader.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/text.h"
#include "extentstore/slice.h"

namespace vdisk::extentstore {
namespace {

// Few enough that the blocks are still in the CPU's cache when they are checked.
constexpr size_t kBatch = 64;

Status read_batch(const GroupFile& group, RecordNo first, std::span<char> blocks) {
  const size_t count = blocks.size() / kBlockSize;
  std::array<RecordHeaderBytes, kBatch> headers;
  std::array<iovec, 2 * kBatch> parts;
  for (size_t i = 0; i < count; ++i) {
    parts[2 * i] = {headers[i].data(), kRecordHeaderSize};
    parts[2 * i + 1] = {&blocks[i * kBlockSize], kBlockSize};
  }
  const size_t length =
      VDISK_TRY(group.file->read_parts(offset_of(first), {parts.data(), 2 * count}));
  if (length < count * kRecordSize) {
    return fail(Code::kCorrupt, "{} is cut short, at record {}", quote(group.path),
                first.value + length / kRecordSize);
  }
  for (size_t i = 0; i < count; ++i) {
    const auto header = decode_record_header(group.identity, first + i, headers[i].data());
    if (!header || header->label.kind != RecordKind::kData ||
        header->payload_checksum != checksum({&blocks[i * kBlockSize], kBlockSize})) {
      return fail(Code::kCorrupt, "record {} of {} is damaged", first.value + i, quote(group.path));
    }
  }
  return {};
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

Status read_slice(const GroupFile& group, uint64_t offset, uint64_t length,
                  std::span<char> blocks) {
  std::array<char, kMaxSliceSize> slice;
  const size_t got =
      VDISK_TRY(group.file->read(offset, std::span(slice).first(std::min(length, kMaxSliceSize))));
  if (unpack_slice(group.identity, offset, {slice.data(), got}, blocks)) return {};
  return fail(Code::kCorrupt, "the slice at byte {} of {} is damaged", offset, quote(group.path));
}

}  // namespace vdisk::extentstore
