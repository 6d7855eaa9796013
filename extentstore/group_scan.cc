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
  Status readable;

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

// For a stretch that has a sector which the drive cannot read.
Slot read_slot_carefully(const GroupFile& group, RecordNo record) {
  std::string bytes(kRecordSize, '\0');
  const auto whole = group.file->read(offset_of(record), bytes);
  const auto part =
      whole ? whole : group.file->read(offset_of(record), {bytes.data(), kRecordHeaderSize});
  Slot slot = examine(group.identity, record, {bytes.data(), part.value_or(0)});
  if (!whole) slot.readable = Failure(whole.error());
  return slot;
}

// Every slot from `from` to the end of the file.
Result<std::vector<Slot>> read_slots(const GroupFile& group, RecordNo from) {
  const uint64_t size = VDISK_TRY(group.file->size());
  std::vector<Slot> slots;
  std::string buffer(kRecordsPerRead * kRecordSize, '\0');
  for (RecordNo at = from; offset_of(at) < size; at = at + kRecordsPerRead) {
    const auto length = group.file->read(offset_of(at), buffer);
    const std::string_view bytes(buffer.data(), length.value_or(0));
    for (uint64_t i = 0; i < kRecordsPerRead; ++i) {
      const auto slot = bytes.substr(std::min(i * kRecordSize, bytes.size()), kRecordSize);
      slots.push_back(length ? examine(group.identity, at + i, slot)
                             : read_slot_carefully(group, at + i));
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
    } else if (next && next->previous.kind != RecordKind::kMark) {
      labels.push_back(next->previous);
    } else {
      return fail(Code::kCorrupt, "flushed records of {} are lost, from record {}",
                  quote(group.path), from.value + i);
    }
  }
  return labels;
}

// A file that was cut, wiped or swapped for another would pass for one with no later records.
Status check_is_the_group(const GroupFile& group, RecordNo from, const std::vector<Slot>& slots) {
  if (VDISK_TRY(group.file->size()) < offset_of(from))
    return fail(Code::kCorrupt, "{} is cut short", quote(group.path));
  const auto has_header = [](const Slot& slot) { return slot.header.has_value(); };
  if (slots.empty() || std::ranges::any_of(slots, has_header)) return {};
  if (from.value > 0 && has_header(read_slot_carefully(group, {from.value - 1}))) return {};
  std::string header(kGroupHeaderSize, '\0');
  VDISK_TRY(group.file->read(0, header));
  const auto origin = decode_group_header(group.identity, header);
  return origin ? Status() : fail_in(quote(group.path), origin.error());
}

}  // namespace

bool is_whole_record(GroupIdentity identity, RecordNo record, std::string_view bytes) {
  return examine(identity, record, bytes).whole;
}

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

Result<std::vector<RecordLabel>> scan_sealed(const GroupFile& group, RecordNo from, RecordNo end) {
  if (end <= from) return std::vector<RecordLabel>();
  auto slots = VDISK_TRY(read_slots(group, from));
  return labels_of(group, from, std::move(slots), end - from);
}

Result<std::vector<RecordLabel>> recover_open(const GroupFile& group, RecordNo from) {
  auto slots = VDISK_TRY(read_slots(group, from));
  VDISK_TRY(check_is_the_group(group, from, slots));
  RecordNo synced = from;
  for (const Slot& slot : slots) {
    if (slot.header) synced = std::max(synced, slot.header->synced);
  }
  size_t count = synced - from;
  while (count < slots.size() && slots[count].whole) ++count;
  // What cannot be read is no proof of a torn tail, unless its header shows it to be no record.
  if (count < slots.size() && (!slots[count].header || slots[count].is_record())) {
    VDISK_TRY(Status(slots[count].readable));
  }

  auto labels = VDISK_TRY(labels_of(group, from, std::move(slots), count));
  VDISK_TRY(write_again(group, synced, from + count));
  VDISK_TRY(group.file->sync());
  return labels;
}

}  // namespace vdisk::extentstore
