#include "extentstore/group_scan.h"

#include <algorithm>

#include "base/checksum.h"
#include "base/text.h"

namespace vdisk::extentstore {
namespace {

constexpr uint64_t kRecordsPerRead = 64;

// What the file holds at the position of one record.
struct Slot {
  std::optional<RecordHeader> header;
  bool intact = false;  // It is a record, and its payload matches its checksum.
  Status readable;

  bool is_record() const { return header && header->label.kind != RecordKind::kMark; }
};

Slot examine(GroupIdentity identity, RecordNo record, std::string_view bytes) {
  Slot slot;
  if (bytes.size() < kRecordHeaderSize) return slot;
  slot.header = decode_record_header(identity, record, bytes.data());
  if (!slot.header || bytes.size() < kRecordSize) return slot;
  const RecordKind kind = slot.header->label.kind;
  slot.intact = kind == RecordKind::kZeroes ||
                (kind == RecordKind::kData &&
                 slot.header->payload_checksum == checksum(bytes.substr(kRecordHeaderSize)));
  return slot;
}

// Whether the read failed for a reason that says nothing about the stored bytes.
bool is_transient(const Result<size_t>& read) {
  return !read && (is_shortage(read.error()) || read.is(Code::kUnavailable));
}

// Reads one slot, or failing that only its header. This is for when a larger read has met a sector
// that the drive cannot read.
Result<Slot> read_slot_alone(const GroupFile& group, RecordNo record) {
  std::string bytes(kRecordSize, '\0');
  const auto full = group.file->read(offset_of(record), bytes);
  const auto part =
      full ? full : group.file->read(offset_of(record), {bytes.data(), kRecordHeaderSize});
  if (is_transient(full)) return Failure(full.error());
  if (is_transient(part)) return Failure(part.error());
  Slot slot = examine(group.identity, record, {bytes.data(), part.value_or(0)});
  if (!full) slot.readable = Failure(full.error());
  return slot;
}

// Reads every slot from `from` to the end of the file.
Result<std::vector<Slot>> read_slots(const GroupFile& group, RecordNo from) {
  const uint64_t size = VDISK_TRY(group.file->size());
  std::vector<Slot> slots;
  std::string buffer(kRecordsPerRead * kRecordSize, '\0');
  for (RecordNo at = from; offset_of(at) < size; at = at + kRecordsPerRead) {
    const auto length = group.file->read(offset_of(at), buffer);
    if (is_transient(length)) return Failure(length.error());
    const std::string_view bytes(buffer.data(), length.value_or(0));
    for (uint64_t i = 0; i < kRecordsPerRead; ++i) {
      const auto slot = bytes.substr(std::min(i * kRecordSize, bytes.size()), kRecordSize);
      Slot found = length ? examine(group.identity, at + i, slot)
                          : VDISK_TRY(read_slot_alone(group, at + i));
      slots.push_back(std::move(found));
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

// Without this check, a file that was truncated, wiped or swapped for another would look like a
// group with no records after `from`.
Status check_file_is_this_group(const GroupFile& group, RecordNo from,
                                const std::vector<Slot>& slots) {
  if (VDISK_TRY(group.file->size()) < offset_of(from))
    return fail(Code::kCorrupt, "{} is cut short", quote(group.path));
  const auto has_header = [](const Slot& slot) { return slot.header.has_value(); };
  if (slots.empty() || std::ranges::any_of(slots, has_header)) return {};
  if (from.value > 0 && has_header(VDISK_TRY(read_slot_alone(group, {from.value - 1})))) return {};
  std::string header(kGroupHeaderSize, '\0');
  VDISK_TRY(group.file->read(0, header));
  const auto origin = decode_group_header(group.identity, header);
  return origin ? Status() : fail_in(quote(group.path), origin.error());
}

// Reads the records in [from, end), and verifies those from `verify_from` on. Unless `to` is null,
// it writes them all to the same offsets of `to`.
Status verify_and_copy(const GroupFile& group, RecordNo from, RecordNo verify_from, RecordNo end,
                       File* to) {
  std::string buffer;
  for (RecordNo at = from; at < end; at = at + kRecordsPerRead) {
    buffer.resize(std::min(kRecordsPerRead, end - at) * kRecordSize);
    bool intact = VDISK_TRY(group.file->read(offset_of(at), buffer)) == buffer.size();
    for (size_t i = 0; intact && i * kRecordSize < buffer.size(); ++i) {
      const auto bytes = std::string_view(buffer).substr(i * kRecordSize, kRecordSize);
      intact = at + i < verify_from || examine(group.identity, at + i, bytes).intact;
    }
    if (!intact) return fail(Code::kIo, "{} has lost records that were written", quote(group.path));
    if (to != nullptr) VDISK_TRY(to->write(offset_of(at), buffer));
  }
  return {};
}

}  // namespace

bool is_intact_record(GroupIdentity identity, RecordNo record, std::string_view bytes) {
  return examine(identity, record, bytes).intact;
}

Status rewrite_records(const GroupFile& group, RecordNo from, RecordNo end) {
  return verify_and_copy(group, from, from, end, group.file.get());
}

Status check_intact(const GroupFile& group, RecordNo from, RecordNo end) {
  return verify_and_copy(group, from, from, end, nullptr);
}

Status copy_group(const GroupFile& group, const GroupFile& to, RecordNo durable_end, RecordNo end) {
  std::string header(kGroupHeaderSize, '\0');
  VDISK_TRY(group.file->read(0, header));
  VDISK_TRY(to.file->write(0, header));
  VDISK_TRY(verify_and_copy(group, {}, durable_end, end, to.file.get()));
  return to.file->sync();
}

Result<std::vector<RecordLabel>> scan_sealed(const GroupFile& group, RecordNo from, RecordNo end) {
  if (end <= from) return std::vector<RecordLabel>();
  auto slots = VDISK_TRY(read_slots(group, from));
  return labels_of(group, from, std::move(slots), end - from);
}

Result<OpenScan> scan_open(const GroupFile& group, RecordNo from) {
  auto slots = VDISK_TRY(read_slots(group, from));
  VDISK_TRY(check_file_is_this_group(group, from, slots));
  RecordNo synced = from;
  for (const Slot& slot : slots) {
    if (slot.header) synced = std::max(synced, slot.header->synced);
  }
  size_t count = synced - from;
  while (count < slots.size() && slots[count].intact) ++count;
  // A slot that the drive cannot read may be a flushed record, so it must not be taken for the torn
  // tail. The exception is a slot whose header is readable and is a sync mark.
  if (count < slots.size() && (!slots[count].header || slots[count].is_record())) {
    VDISK_TRY(Status(slots[count].readable));
  }

  auto labels = VDISK_TRY(labels_of(group, from, std::move(slots), count));
  return OpenScan{std::move(labels), synced, from + count};
}

Result<std::vector<RecordLabel>> recover_open(const GroupFile& group, RecordNo from) {
  OpenScan found = VDISK_TRY(scan_open(group, from));
  VDISK_TRY(rewrite_records(group, found.durable_end, found.end));
  VDISK_TRY(group.file->sync());
  return std::move(found.labels);
}

}  // namespace vdisk::extentstore
