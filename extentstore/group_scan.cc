#include "extentstore/group_scan.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/text.h"

namespace vdisk::extentstore {
namespace {

constexpr uint64_t kRecordsPerRead = 64;

struct Slot {
  std::optional<RecordHeader> header;
  bool whole = false;  // A record, with all of its payload as written.

  bool is_record() const { return header && header->label.kind != RecordKind::kMark; }
};

Slot examine(GroupIdentity identity, RecordNo record, std::string_view bytes) {
  Slot slot;
  if (bytes.size() < kRecordHeaderSize) return slot;
  slot.header = decode_record_header(identity, record, bytes.data());
  if (!slot.header || bytes.size() < kRecordSize) return slot;
  const RecordKind kind = slot.header->label.kind;
  slot.whole = kind == RecordKind::kZeroes ||
               (kind == RecordKind::kData &&
                slot.header->payload_checksum == checksum(bytes.substr(kRecordHeaderSize)));
  return slot;
}

// Every slot from `from` to the end of the file.
Result<std::vector<Slot>> read_slots(const GroupFile& group, RecordNo from) {
  std::vector<Slot> slots;
  std::string buffer(kRecordsPerRead * kRecordSize, '\0');
  for (size_t length = buffer.size(); length == buffer.size();) {
    length = VDISK_TRY(group.file->read(offset_of(from + slots.size()), buffer));
    const std::string_view bytes(buffer.data(), length);
    for (size_t at = 0; at < length; at += kRecordSize) {
      slots.push_back(examine(group.identity, from + slots.size(), bytes.substr(at, kRecordSize)));
    }
  }
  return slots;
}

Result<std::vector<RecordLabel>> labels_of(const GroupFile& group, RecordNo from,
                                           std::vector<Slot> slots, size_t count) {
  slots.resize(count + 1);
  std::vector<RecordLabel> labels;
  for (size_t i = 0; i < count; ++i) {
    const std::optional<RecordHeader>& own = slots[i].header;
    const std::optional<RecordHeader>& next = slots[i + 1].header;
    if (own && slots[i].is_record()) {
      labels.push_back(own->label);
    } else if (next) {
      labels.push_back(next->previous);
    } else {
      return fail(Code::kCorrupt, "flushed records of {} are lost, from record {}",
                  quote(group.path), from.value + i);
    }
  }
  return labels;
}

// After a failed sync the kernel keeps the bytes but thinks them stored: write them again.
Status write_again(const GroupFile& group, RecordNo from, RecordNo end) {
  std::string buffer;
  for (RecordNo at = from; at < end; at = at + kRecordsPerRead) {
    buffer.resize(std::min(kRecordsPerRead, end - at) * kRecordSize);
    bool whole = VDISK_TRY(group.file->read(offset_of(at), buffer)) == buffer.size();
    for (size_t i = 0; whole && i * kRecordSize < buffer.size(); ++i) {
      const auto bytes = std::string_view(buffer).substr(i * kRecordSize, kRecordSize);
      whole = examine(group.identity, at + i, bytes).whole;
    }
    if (!whole) return fail(Code::kIo, "{} changed while being read; try again", quote(group.path));
    VDISK_TRY(group.file->write(offset_of(at), buffer));
  }
  return {};
}

}  // namespace

Result<std::vector<RecordLabel>> scan_sealed(const GroupFile& group, RecordNo from, RecordNo end) {
  if (end <= from) return std::vector<RecordLabel>();
  auto slots = VDISK_TRY(read_slots(group, from));
  return labels_of(group, from, std::move(slots), end - from);
}

Result<std::vector<RecordLabel>> recover_open(const GroupFile& group, RecordNo from) {
  auto slots = VDISK_TRY(read_slots(group, from));
  RecordNo synced = from;
  for (const Slot& slot : slots) {
    if (slot.header) synced = std::max(synced, slot.header->synced);
  }
  size_t count = synced - from;
  while (count < slots.size() && slots[count].whole) ++count;

  auto labels = VDISK_TRY(labels_of(group, from, std::move(slots), count));
  VDISK_TRY(write_again(group, synced, from + count));
  VDISK_TRY(group.file->sync());
  return labels;
}

}  // namespace vdisk::extentstore
