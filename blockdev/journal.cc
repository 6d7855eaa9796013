#include "blockdev/journal.h"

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
  const auto room = find_room(only_zeroes ? Claim::kTrim : Claim::kData);
  if (!room) return Failure(room.error());

  const size_t count = std::min<size_t>(records.size(), *room);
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

// Returns how many records may be appended to the open group.
Result<uint64_t> Journal::find_room(Claim claim) {
  if (writer_ && room_ > 0) return room_;
  const uint64_t full = context_.groups.room().group_records();
  // A group whose drive is full is sealed early, in case another drive has room.
  if (writer_ &&
      (writer_->end().value >= full || !writer_->check_room(Room::kBytesPerLook, claim))) {
    VDISK_TRY(seal());
  }
  if (!writer_) VDISK_TRY(open_group(claim));
  const uint64_t room = std::min(Room::kRecordsPerLook, full - writer_->end().value);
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
