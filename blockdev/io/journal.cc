#include "blockdev/io/journal.h"

#include <algorithm>

namespace vdisk::blockdev {

void Journal::Cut::trim(std::vector<vdiskmap::JournalGroup>& journal) const {
  VDISK_CHECK(groups <= journal.size());
  const auto covered = static_cast<ptrdiff_t>(open ? groups - 1 : groups);
  journal.erase(journal.begin(), journal.begin() + covered);
  if (!open) return;
  VDISK_CHECK(journal.front().group == open->id());
  journal.front().from = end;
}

Status Journal::settle() {
  if (broken_) VDISK_TRY(seal());
  return ownership_.settle();
}

Result<Journal::Appended> Journal::append(std::span<const extentstore::NewRecord> records,
                                          extentstore::Caching caching) {
  VDISK_TRY(settle());
  const bool only_zeroes = std::ranges::all_of(records, [](const extentstore::NewRecord& record) {
    return record.label.kind == extentstore::RecordKind::kZeroes;
  });
  const size_t count =
      VDISK_TRY(find_room(records.size(), only_zeroes ? Claim::kTrim : Claim::kData));
  auto first = writer_->append(records.first(count), caching);
  if (!first) {
    broken_ = true;
    if (first.is(Code::kUnavailable) && writer_->is_spent()) return append(records, caching);
    return Failure(std::move(first.error()));
  }
  room_ -= std::min(room_, count);
  context_.budget.count_written(count * extentstore::kRecordSize);
  if (only_zeroes) context_.budget.count_release();
  position_ += count;
  return Appended{writer_->id(), *first, count};
}

// Reserves room in the open group for the first of that many records. Returns for how many.
Result<uint64_t> Journal::find_room(uint64_t records, Claim claim) {
  for (int tries = 3;;) {
    const uint64_t room = writer_ && room_ > 0 ? room_ : VDISK_TRY(look_for_room(records, claim));
    const uint64_t count = std::min(records, room);
    Status reserved = writer_->reserve(count * extentstore::kRecordSize, claim);
    if (reserved) return count;
    room_ = 0;
    if (--tries == 0) return Failure(std::move(reserved.error()));
  }
}

// Returns how many records may be appended to the open group.
Result<uint64_t> Journal::look_for_room(uint64_t records, Claim claim) {
  Room& drives = context_.groups.room();
  const uint64_t wanted =
      claim == Claim::kData ? Room::kRecordsPerLook : std::min(records, Room::kRecordsPerLook);
  // A group whose drive is full or takes no writes is sealed early, in case another drive will do.
  if (writer_ && (writer_->end().value >= drives.group_records() ||
                  !writer_->check_room(wanted * extentstore::kRecordSize, claim))) {
    VDISK_TRY(seal());
  }
  if (!writer_) VDISK_TRY(open_group(claim));
  const uint64_t end = writer_->end().value;
  const uint64_t room =
      std::min(Room::kRecordsPerLook, std::max(drives.group_records(), end + 1) - end);
  room_ = claim == Claim::kData ? room : 0;
  return room;
}

Status Journal::open_group(Claim claim) {
  const Holds::Step step(context_.holds);
  auto opened = VDISK_TRY(context_.groups.create(
      {ownership_.disk().value, ownership_.epoch().value, groups_opened_++}, claim));
  VDISK_TRY(ownership_.commit(
      [&](vdiskmap::DiskContent& content) { content.journal.push_back({opened->id(), {}}); }));
  set_writer(std::move(opened));

  return {};
}

Status Journal::seal() {
  if (!writer_) return {};
  Status sealed = writer_->seal();
  broken_ = !sealed;
  if (sealed) set_writer(nullptr);
  return sealed;
}

Journal::Cut Journal::cut() {
  return {ownership_.content().journal.size(), writer_, writer_ ? writer_->end() : RecordNo{},
          position_};
}

Status Journal::spread() {
  const auto open = context_.others.exist() ? writer() : nullptr;
  return open ? open->spread() : Status();
}

Status Journal::publish() {
  const auto open = context_.others.exist() ? writer() : nullptr;
  return open ? open->publish() : Status();
}

bool Journal::is_misplaced() {
  const auto open = writer();
  return open && open->is_misplaced();
}

bool Journal::is_on_hung_drive() {
  const auto open = writer();
  return open && open->is_on_hung_drive();
}

Status Journal::sync() {
  const auto open = writer();
  return open ? open->sync() : Status();
}

Status Journal::health() {
  const auto open = writer();
  return open ? open->health() : Status();
}

std::shared_ptr<OpenGroup> Journal::writer() {
  const std::lock_guard lock(writer_mutex_);
  return writer_;
}

void Journal::set_writer(std::shared_ptr<OpenGroup> writer) {
  const std::lock_guard lock(writer_mutex_);
  writer_.swap(writer);
}

}  // namespace vdisk::blockdev
