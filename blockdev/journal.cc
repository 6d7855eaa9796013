#include "blockdev/journal.h"

namespace vdisk::blockdev {

using extentstore::GroupWriter;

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

Result<Journal::Appended> Journal::append(std::span<const extentstore::NewRecord> records) {
  VDISK_TRY(settle());
  if (writer_ && room_ == 0) {
    // A group whose drive is full is sealed early, in case another drive has room.
    room_ =
        std::min(Groups::kRecordsPerLook, context_.options.group_records - writer_->end().value);
    if (room_ == 0 || !context_.groups.check_room(*writer_, room_)) VDISK_TRY(seal());
  }
  if (!writer_) VDISK_TRY(open_group());

  const size_t count = std::min<size_t>(records.size(), room_);
  auto first = writer_->append(records.first(count));
  if (!first) {
    broken_ = true;
    return Failure(std::move(first.error()));
  }
  room_ -= count;
  position_ += count;
  return Appended{writer_->id(), *first, count};
}

Status Journal::open_group() {
  auto opened =
      VDISK_TRY(context_.groups.create(ownership_.disk(), ownership_.epoch(), groups_opened_++));
  VDISK_TRY(ownership_.commit(
      [&](vdiskmap::DiskContent& content) { content.journal.push_back({opened->id(), {}}); }));
  set_writer(std::move(opened));
  room_ = std::min(Groups::kRecordsPerLook, context_.options.group_records);
  return {};
}

Status Journal::seal() {
  if (!writer_) return {};
  Status sealed = context_.groups.seal(*writer_);
  broken_ = !sealed;
  if (sealed) set_writer(nullptr);
  return sealed;
}

Journal::Cut Journal::cut() {
  return {ownership_.content().journal.size(), writer_, writer_ ? writer_->end() : RecordNo{},
          position_};
}

Status Journal::sync() {
  const auto open = writer();
  return open ? open->sync() : Status();
}

Status Journal::health() {
  const auto open = writer();
  return open ? open->sync_health() : Status();
}

std::shared_ptr<GroupWriter> Journal::writer() {
  const std::lock_guard lock(writer_mutex_);
  return writer_;
}

void Journal::set_writer(std::shared_ptr<GroupWriter> writer) {
  const std::lock_guard lock(writer_mutex_);
  writer_.swap(writer);
}

}  // namespace vdisk::blockdev
