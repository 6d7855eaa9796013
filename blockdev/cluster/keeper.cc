#include "blockdev/cluster/keeper.h"

#include "base/checksum.h"
#include "base/ids.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {
namespace {

using extentstore::Drive;
using extentstore::GroupFile;
using extentstore::GroupWriter;
using extentstore::NewRecord;

Failure is_closed(GroupId group) {
  return fail(Code::kUnavailable, "its copy of extent group {} is closed", format_id(group.value));
}

Result<std::vector<NewRecord>> unpack(std::string_view bytes) {
  std::vector<NewRecord> records;
  records.reserve(bytes.size() / kBlockSize);
  while (bytes.size() >= sizeof(calls::ShippedRecord)) {
    const auto shipped = load<calls::ShippedRecord>(bytes.data());
    const size_t size = sizeof shipped + (shipped.is_data != 0 ? kBlockSize : 0);
    if (bytes.size() < size || shipped.address > extentstore::RecordLabel::kMaxAddress) break;
    const NewRecord& record = records.emplace_back(
        shipped.is_data != 0 ? NewRecord::data(shipped.address, &bytes[sizeof shipped])
                             : NewRecord::zeroes(shipped.address, shipped.count));
    if (calls::checksum_of(record) != shipped.checksum) break;
    bytes.remove_prefix(size);
  }
  if (bytes.empty()) return records;
  return fail(Code::kCorrupt, "a record was damaged on its way");
}

}  // namespace

uint64_t bytes_of(const vdiskmap::GroupRecord& record, uint64_t length) {
  return record.is_packed ? length
                          : extentstore::offset_of({length}) + extentstore::kRecordHeaderSize;
}

class Keeper::Lock {
 public:
  Lock(Keeper& keeper, GroupId group) : keeper_(keeper), group_(group) {
    std::unique_lock lock(keeper_.mutex_);
    keeper_.unlocked_.wait(lock, [&] { return keeper_.locked_.insert(group).second; });
  }
  Lock(const Lock&) = delete;
  ~Lock() {
    const std::lock_guard lock(keeper_.mutex_);
    keeper_.locked_.erase(group_);
    keeper_.unlocked_.notify_all();
  }

 private:
  Keeper& keeper_;
  const GroupId group_;
};

void Keeper::add_services(Services& services) {
  services.add<calls::Create>(
      [this](NodeId, const auto& order, auto) { return watched(order.drive, create(order)); });
  services.add<calls::Append>(
      [this](NodeId, const auto& order, auto body) { return append(order, body); });
  services.add<calls::Sync>([this](NodeId, const auto& order, auto body) -> Status {
    if (!body.empty()) VDISK_TRY(append({{}, order.group, order.first}, body));
    return sync(order.group);
  });
  services.add<calls::Close>([this](NodeId, const auto& order, auto) { return close(order); });
  services.add<calls::Read>([this](NodeId, const auto& order, auto) { return read(order); });
  services.add<calls::Sweep>(
      [this](NodeId, const auto& order, auto) { return sweep(order.group); });
  services.add<calls::Mend>([this](NodeId, const auto& order, auto) {
    return mend(order, [](uint64_t, bool) { return Status(); });
  });
  services.add<calls::Labels>(
      [this](NodeId, const calls::Labels& order, auto) -> Result<calls::Labels::Answer> {
        const auto found = VDISK_TRY(file(order.group, order.drive));
        return extentstore::scan_sealed(*found, order.from, order.end);
      });
}

void Keeper::note_failure(DriveId id, const Error& error) {
  const auto drive = room_.drives().find(id);
  if (error.code == Code::kIo && drive && (*drive)->retire(error))
    log_((*drive)->health().error().message);
}

template <typename T>
Result<T> Keeper::watched(DriveId drive, Result<T> outcome) {
  if (!outcome) note_failure(drive, outcome.error());
  return outcome;
}

void Keeper::note_damage(GroupId group) {
  constexpr size_t kMostRemembered = 4096;
  const std::lock_guard lock(mutex_);
  if (damaged_.size() < kMostRemembered) damaged_.insert(group);
}

std::set<GroupId> Keeper::take_damaged() {
  const std::lock_guard lock(mutex_);
  return std::exchange(damaged_, {});
}

std::shared_ptr<GroupWriter> Keeper::writer(GroupId group) {
  const std::lock_guard lock(mutex_);
  const auto found = writers_.find(group);
  return found == writers_.end() ? nullptr : found->second;
}

std::shared_ptr<GroupWriter> Keeper::take_writer(GroupId group) {
  const std::lock_guard lock(mutex_);
  auto entry = writers_.extract(group);
  return entry.empty() ? nullptr : std::move(entry.mapped());
}

Result<GroupFile> Keeper::open(GroupId group, DriveId drive, OpenMode mode) {
  auto opened = VDISK_TRY(room_.drives().find(drive))->open_group(group, mode);
  if (opened.is(Code::kNotFound)) opened.error().code = Code::kCorrupt;
  return opened;
}

Result<std::shared_ptr<const GroupFile>> Keeper::file(GroupId group, DriveId drive) {
  if (auto cached = files_.get({group, drive})) return std::move(*cached);
  auto opened = std::make_shared<const GroupFile>(VDISK_TRY(open(group, drive, OpenMode::kRead)));
  files_.put({group, drive}, opened, 1);
  return opened;
}

Status Keeper::create(const calls::Create& order) {
  const Lock lock(*this, order.group);
  VDISK_TRY(room_.check(order.drive, order.claim == Claim::kCopy ? kBlockSize : Room::kBytesPerLook,
                        order.claim));
  const Drive* const drive = VDISK_TRY(room_.drives().find(order.drive));
  auto made =
      VDISK_TRY(drive->create_group(order.group, order.origin, extentstore::Encoding::kRecords));
  const std::lock_guard listing(mutex_);
  writers_[order.group] = std::make_shared<GroupWriter>(std::move(made), order.drive);
  return {};
}

Status Keeper::append(const calls::Append& order, std::string_view bytes) {
  const auto open = writer(order.group);
  if (!open) return is_closed(order.group);
  const auto records = VDISK_TRY(unpack(bytes));
  // It may use what is kept for gc, but the writer moves on well before.
  if (order.first.value / Room::kRecordsPerLook !=
      (order.first + records.size()).value / Room::kRecordsPerLook) {
    VDISK_TRY(room_.check(open->drive(), bytes.size(), Claim::kCopy));
  }
  open->await_end(order.first, calls::Append::kTimeout);
  VDISK_TRY(
      watched(open->drive(), open->append(records, extentstore::Caching::kAvoid, order.first)));
  return {};
}

Status Keeper::sync(GroupId group) {
  const auto open = writer(group);
  return open ? watched(open->drive(), open->sync()) : is_closed(group);
}

Result<calls::Closed> Keeper::close(const calls::Close& order) {
  const Lock lock(*this, order.group);
  if (const auto open = take_writer(order.group)) {
    return calls::Closed{VDISK_TRY(watched(order.drive, open->finish())), true};
  }
  const GroupFile group = VDISK_TRY(open(order.group, order.drive, OpenMode::kWrite));
  return calls::Closed{order.from + VDISK_TRY(extentstore::recover_open(group, order.from)).size(),
                       false};
}

Result<std::string> Keeper::read(const calls::Read& order) {
  const auto drive = room_.drives().find(order.drive);
  const Status health = drive ? (*drive)->health() : Failure(drive.error());
  const auto found = health ? file(order.group, order.drive) : Failure(health.error());
  if (found) return extentstore::read_copy(**found, order.offset, order.length);
  // That says nothing of the bytes, which may be there after a restart.
  return fail(found.is(Code::kCorrupt) ? Code::kCorrupt : Code::kUnavailable, "{}",
              found.error().message);
}

Result<const Drive*> Keeper::drive_for_copy(const vdiskmap::GroupRecord& record, uint64_t bytes) {
  const Drive* const drive = VDISK_TRY(room_.choose(Claim::kCopy));
  // Only a write that is waiting for it may have the room that is kept.
  VDISK_TRY(room_.check(drive->id(), bytes, record.sealed_at ? Claim::kData : Claim::kCopy));
  return drive;
}

Result<extentstore::MendReport> Keeper::mend(const calls::Mend& order, const Pace& pace) {
  const GroupId group = order.group;
  const Lock lock(*this, group);
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(group));
  const uint64_t length = record.sealed_at.value_or(order.length);
  if (const auto open = take_writer(group))
    best_effort(watched(open->drive(), open->finish()));  // It is checked next.

  const Replica* const listed = replica_on(roster_.self(), record.replicas);
  const Drive* drive =
      listed != nullptr ? room_.drives().find(listed->drive).value_or(nullptr) : nullptr;
  const bool is_new = drive == nullptr || !drive->health();
  if (is_new && order.only_own)
    return fail(Code::kNotFound, "it has no copy of extent group {}", format_id(group.value));
  if (is_new) {
    drive = VDISK_TRY(drive_for_copy(record, bytes_of(record, length)));
    VDISK_TRY(drive->remove_group(group));  // What is left of it may never have reached the drive.
  }
  files_.erase({group, drive->id()});

  std::vector<extentstore::CopyReader> others;
  const Census census = roster_.census();
  for (const Replica& other : record.replicas) {
    if (other.node == census.self || state_of(census, other, {}) == CopyState::kLost) continue;
    others.emplace_back([this, group, other](uint64_t offset, uint64_t count) {
      return ask(roster_.peers(), other.node, calls::Read{{}, group, other.drive, offset, count});
    });
  }
  if (is_new && others.empty())
    return fail(Code::kUnavailable, "extent group {} has no copy", format_id(group.value));
  if (!others.empty())
    std::ranges::rotate(others,
                        others.begin() + static_cast<ptrdiff_t>(group.value % others.size()));

  const GroupFile copy = VDISK_TRY(watched(drive->id(), drive->restore_group(group)));
  const bool was_cached = copy.file->seems_cached();
  if (order.afresh) copy.file->drop_all_cached();
  const auto encoding =
      record.is_packed ? extentstore::Encoding::kSlices : extentstore::Encoding::kRecords;
  const extentstore::MendOrder mending{encoding, is_new ? 0 : std::min(order.from, length), length,
                                       others, [&](uint64_t bytes) { return pace(bytes, true); }};
  const auto report = VDISK_TRY(watched(drive->id(), extentstore::mend_group(copy, mending)));
  if (order.afresh && !was_cached) copy.file->drop_all_cached();
  if (is_new) {
    const NodeId replaced = listed != nullptr ? census.self : order.instead_of;
    VDISK_TRY(map_.add_replica(group, {census.self, drive->id()}, replaced, length));
  }
  return report;
}

Status Keeper::sweep(GroupId group) {
  const Lock lock(*this, group);
  const bool has_doubts = map_.has_doubts();
  auto record = map_.get(group);
  if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
  const Replica* const listed = record ? replica_on(roster_.self(), record->replicas) : nullptr;
  if (record && has_doubts) return {};  // It may have entered a copy that does not show yet.
  if (listed == nullptr) take_writer(group);
  for (const Drive* drive : room_.drives().all()) {
    if ((listed != nullptr && listed->drive == drive->id()) || !drive->health()) continue;
    if (VDISK_TRY(drive->has_group(group))) VDISK_TRY(drive->remove_group(group));
    files_.erase({group, drive->id()});
  }
  return {};
}

}  // namespace vdisk::blockdev
