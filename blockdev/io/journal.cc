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

Status Journal::recover_from_failure() {
  if (is_broken_) VDISK_TRY(seal());
  return record_.resolve_doubt();
}

Result<Journal::Appended> Journal::append(std::span<const extentstore::NewRecord> records,
                                          extentstore::Caching caching) {
  VDISK_TRY(recover_from_failure());
  const bool only_zeroes = std::ranges::all_of(records, [](const extentstore::NewRecord& record) {
    return record.label.kind == extentstore::RecordKind::kZeroes;
  });
  const size_t count =
      VDISK_TRY(reserve(records.size(), only_zeroes ? SpacePriority::kTrim : SpacePriority::kData));
  auto first = writer_->append(records.first(count), caching);
  if (!first) {
    is_broken_ = true;
    if (first.is(Code::kUnavailable) && writer_->needs_new_group()) return append(records, caching);
    return Failure(std::move(first.error()));
  }
  known_capacity_ -= std::min(known_capacity_, count);
  budget_.count_written(count * extentstore::kRecordSize);
  if (only_zeroes) budget_.count_release();
  position_ += count;
  return Appended{writer_->id(), *first, count};
}

// Reserves space in the open group for up to that many records, and returns for how many it did.
Result<uint64_t> Journal::reserve(uint64_t records, SpacePriority priority) {
  for (int tries = 3;;) {
    const uint64_t capacity = writer_ != nullptr && known_capacity_ > 0
                                  ? known_capacity_
                                  : VDISK_TRY(measure_capacity(records, priority));
    const uint64_t count = std::min(records, capacity);
    Status reserved = writer_->reserve(count * extentstore::kRecordSize, priority);
    if (reserved) return count;
    known_capacity_ = 0;
    if (--tries == 0) return Failure(std::move(reserved.error()));
  }
}

// Makes sure that a group is open, and returns how many records may be appended to it before the
// free space has to be measured again.
Result<uint64_t> Journal::measure_capacity(uint64_t records, SpacePriority priority) {
  constexpr uint64_t kMost = FreeSpace::kRecordsPerLook;
  FreeSpace& space = groups_.local_space();
  const uint64_t wanted = priority == SpacePriority::kData ? kMost : std::min(records, kMost);
  // A group whose drive is full or takes no writes is sealed early, in case another drive will do.
  if (writer_ != nullptr &&
      (writer_->end().value >= space.group_records() ||
       !writer_->check_free_space(wanted * extentstore::kRecordSize, priority))) {
    VDISK_TRY(seal());
  }
  if (writer_ == nullptr) VDISK_TRY(begin_group(priority));
  const uint64_t end = writer_->end().value;
  const uint64_t capacity = std::min(kMost, std::max(space.group_records(), end + 1) - end);
  known_capacity_ = priority == SpacePriority::kData ? capacity : 0;
  return capacity;
}

// The guard keeps gc from taking the new group for garbage before the disk's record names it.
Status Journal::begin_group(SpacePriority priority) {
  const ReadGuard guard(guards_);
  auto opened = VDISK_TRY(
      groups_.create({record_.disk().value, record_.epoch().value, groups_opened_++}, priority));
  VDISK_TRY(record_.commit(guard, [&](vdiskmap::DiskContent& content) {
    content.journal.push_back({opened->id(), {}});
  }));
  set_open_group(std::move(opened));
  return {};
}

Status Journal::seal() {
  if (writer_ == nullptr) return {};
  Status sealed = writer_->seal();
  is_broken_ = !sealed;
  if (sealed) set_open_group(nullptr);
  return sealed;
}

Journal::Cut Journal::cut() {
  return {record_.content().journal.size(), open_group(),
          writer_ != nullptr ? writer_->end() : RecordNo{}, position_};
}

Status Journal::replicate() {
  const auto open = open_group();
  return open ? open->replicate() : Status();
}

Status Journal::make_readable() {
  const auto open = open_group();
  return open ? open->make_readable() : Status();
}

Status Journal::sync() {
  const auto open = open_group();
  return open ? open->sync() : Status();
}

Status Journal::probe_drive() {
  const auto open = open_group();
  return open ? open->probe_drive() : Status();
}

Status Journal::health() {
  const auto open = open_group();
  return open ? open->health() : Status();
}

bool Journal::is_misplaced() {
  const auto open = open_group();
  return open && open->is_misplaced();
}

bool Journal::is_on_hung_drive() {
  const auto open = open_group();
  return open && open->is_on_hung_drive();
}

uint64_t Journal::open_records() {
  const auto open = open_group();
  return open ? open->end().value : 0;
}

std::shared_ptr<OpenGroup> Journal::open_group() {
  const MutexLock lock(open_group_mutex_);
  return open_group_;
}

// The old group is destroyed after the unlock, since that closes a file.
void Journal::set_open_group(std::shared_ptr<OpenGroup> group) {
  writer_ = group.get();
  const MutexLock lock(open_group_mutex_);
  open_group_.swap(group);
}

}  // namespace vdisk::blockdev
