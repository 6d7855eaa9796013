#include "blockdev/cluster/replica_server.h"

#include "base/checksum.h"
#include "base/ids.h"
#include "base/text.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {
namespace {

using extentstore::BoundedWait;
using extentstore::Caching;
using extentstore::Drive;
using extentstore::DriveCondition;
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

// Whether a read-only drive itself, and not just its cache, has an open copy's records before
// `end`, with those from `from` on intact.
bool is_stored_read_only(const Drive& drive, GroupId id, RecordNo from, RecordNo end) {
  if (drive.state().condition != DriveCondition::kReadOnly) return false;
  const auto copy = drive.open_group(id, OpenMode::kRead);
  const auto found = copy ? extentstore::scan_open(*copy, {}) : Failure(copy.error());
  if (!found || found->end < end) return false;
  if (found->durable_end < end && !copy->file->sync()) return false;
  copy->file->drop_all_cached();
  return extentstore::check_whole(*copy, std::min({from, found->durable_end, end}), end)
      .has_value();
}

}  // namespace

uint64_t bytes_of(const vdiskmap::GroupRecord& record, uint64_t length) {
  return record.is_packed ? length
                          : extentstore::offset_of({length}) + extentstore::kRecordHeaderSize;
}

class ReplicaServer::Lock {
 public:
  Lock(ReplicaServer& replica_server, GroupId group)
      : replica_server_(replica_server), group_(group) {
    std::unique_lock lock(replica_server_.mutex_);
    replica_server_.unlocked_.wait(lock,
                                   [&] { return replica_server_.locked_.insert(group).second; });
  }
  Lock(const Lock&) = delete;
  ~Lock() {
    const std::lock_guard lock(replica_server_.mutex_);
    replica_server_.locked_.erase(group_);
    replica_server_.unlocked_.notify_all();
  }

 private:
  ReplicaServer& replica_server_;
  const GroupId group_;
};

void ReplicaServer::add_services(Services& services) {
  services.add<calls::Create>([this](NodeId, const auto& order, auto) { return create(order); });
  services.add<calls::Append>([this](NodeId, const auto& order, auto body) {
    return append(order.group, order.first, body, Caching::kAvoid);
  });
  services.add<calls::AppendOwn>([this](NodeId, const auto& order, auto body) {
    return append(order.group, order.first, body, order.caching);
  });
  services.add<calls::Sync>([this](NodeId from, const auto& order, auto body) -> Status {
    const Caching caching = from == directory_.self() ? Caching::kKeep : Caching::kAvoid;
    if (!body.empty()) VDISK_TRY(append(order.group, order.first, body, caching));
    return sync(order.group);
  });
  services.add<calls::Close>([this](NodeId, const auto& order, auto) {
    auto closed = close(order);
    // The sealer waits for a copy that may come back, since it may be the longest.
    if (closed.is(Code::kExhausted)) closed.error().code = Code::kUnavailable;
    return closed;
  });
  services.add<calls::Read>([this](NodeId, const auto& order, auto) { return read(order); });
  services.add<calls::Sweep>(
      [this](NodeId, const auto& order, auto) { return sweep(order.group); });
  services.add<calls::Mend>([this](NodeId, const auto& order, auto) {
    return mend(order, [](uint64_t, bool) { return Status(); });
  });
  services.add<calls::Labels>(
      [this](NodeId, const calls::Labels& order, auto) -> Result<calls::Labels::Answer> {
        const auto found = VDISK_TRY(file(order.group, order.drive));
        const BoundedWait bounded;
        return extentstore::scan_sealed(*found, order.from, order.end);
      });
}

void ReplicaServer::close_files_of_failed_drives() {
  for (const Drive* drive : free_space_.drives().all()) {
    const DriveCondition condition = drive->monitor()->condition();
    if (condition == DriveCondition::kWorking || condition == DriveCondition::kHung) continue;
    files_.erase_if([&](const auto& file) { return file->monitor == drive->monitor(); });
  }
}

void ReplicaServer::note_failure(DriveId id, const Error& error) {
  const Drive* const drive = free_space_.drives().find(id).value_or(nullptr);
  if (error.code != Code::kIo || drive == nullptr) return;
  // A drive that is gone, hung or read-only is used again as soon as that has been put right.
  const Status inspected = drive->check_superblock();
  if (!inspected && !inspected.is(Code::kExhausted)) return;
  if (drive->state().condition != DriveCondition::kReadOnly && drive->retire(error))
    log_(drive->state().problem);
}

template <typename T>
Result<T> ReplicaServer::watched(DriveId drive, Result<T> outcome) {
  if (!outcome) note_failure(drive, outcome.error());
  return outcome;
}

void ReplicaServer::note_damage(GroupId group, NodeId node) {
  constexpr size_t kMostRemembered = 4096;
  const std::lock_guard lock(mutex_);
  if (damaged_.size() < kMostRemembered) damaged_.emplace(group, node);
}

std::set<std::pair<GroupId, NodeId>> ReplicaServer::take_damaged() {
  const std::lock_guard lock(mutex_);
  return std::exchange(damaged_, {});
}

std::shared_ptr<GroupWriter> ReplicaServer::writer(GroupId group) {
  const std::lock_guard lock(mutex_);
  const auto found = writers_.find(group);
  return found == writers_.end() ? nullptr : found->second;
}

std::shared_ptr<GroupWriter> ReplicaServer::take_writer(GroupId group) {
  const std::lock_guard lock(mutex_);
  unsynced_.erase(group);
  auto entry = writers_.extract(group);
  return entry.empty() ? nullptr : std::move(entry.mapped());
}

Result<GroupFile> ReplicaServer::open(GroupId group, DriveId drive, OpenMode mode) {
  const Drive* const found = VDISK_TRY(free_space_.drives().find(drive));
  const BoundedWait bounded;
  auto opened = found->open_group(group, mode);
  if (opened.is(Code::kExhausted)) {
    files_.erase_if([](const auto&) { return true; });
    opened = found->open_group(group, mode);
  }
  if (opened.is(Code::kNotFound)) opened.error().code = Code::kCorrupt;
  return opened;
}

Result<std::shared_ptr<const GroupFile>> ReplicaServer::file(GroupId group, DriveId drive) {
  if (auto cached = files_.get({group, drive})) return std::move(*cached);
  auto opened = std::make_shared<const GroupFile>(VDISK_TRY(open(group, drive, OpenMode::kRead)));
  files_.put({group, drive}, opened, 1);
  return opened;
}

std::shared_ptr<const GroupFile> ReplicaServer::file_if_open(GroupId group, DriveId drive) {
  return files_.get({group, drive}).value_or(nullptr);
}

Status ReplicaServer::create(const calls::Create& order) {
  const Lock lock(*this, order.group);
  VDISK_TRY(free_space_.check(
      order.drive, order.priority == SpacePriority::kCopy ? kBlockSize : FreeSpace::kBytesPerLook,
      order.priority));
  const Drive* const drive = VDISK_TRY(free_space_.drives().find(order.drive));
  auto made = VDISK_TRY(watched(order.drive, drive->create_group(order.group, order.origin,
                                                                 extentstore::Encoding::kRecords)));
  const std::lock_guard listing(mutex_);
  writers_[order.group] = std::make_shared<GroupWriter>(std::move(made), order.drive);
  return {};
}

Status ReplicaServer::append(GroupId group, RecordNo first, std::string_view bytes,
                             Caching caching) {
  const auto open = writer(group);
  if (!open) return is_closed(group);
  const auto records = VDISK_TRY(unpack(bytes));
  const Drive* const drive = VDISK_TRY(free_space_.drives().find(open->drive()));
  const bool has_data = std::ranges::any_of(records, [](const NewRecord& record) {
    return record.label.kind == extentstore::RecordKind::kData;
  });
  auto reserved = free_space_.reserve(*drive, records.size() * extentstore::kRecordSize,
                                      has_data ? SpacePriority::kData : SpacePriority::kTrim);
  if (!reserved) {
    open->close();  // So that later batches do not wait for this one.
    return Failure(std::move(reserved.error()));
  }
  open->await_end(first, calls::Append::kTimeout);
  VDISK_TRY(watched(open->drive(), open->append(records, caching, first)));
  if (drive->last_space().ignores_unsynced) {
    const std::lock_guard lock(mutex_);
    if (writers_.contains(group)) unsynced_[group].add(std::move(*reserved));
  }
  return {};
}

Status ReplicaServer::sync(GroupId group) {
  const auto open = writer(group);
  if (!open) return is_closed(group);
  VDISK_TRY(VDISK_TRY(free_space_.drives().find(open->drive()))->health());
  std::unique_lock lock(mutex_);
  const auto ended_by_sync = unsynced_.extract(group);
  lock.unlock();
  return watched(open->drive(), open->sync());
}

Result<RecordNo> ReplicaServer::finish(const std::shared_ptr<GroupWriter>& open) {
  const Drive* const drive = VDISK_TRY(free_space_.drives().find(open->drive()));
  const BoundedWait bounded;
  auto length = drive->monitor()->run(extentstore::DriveMonitor::Length::kLong,
                                      [open] { return open->finish(); });
  open->close();
  // The open file of a drive that has gone proves nothing about a restart.
  if (length) VDISK_TRY(drive->health());
  return watched(open->drive(), std::move(length));
}

Result<calls::Closed> ReplicaServer::close(const calls::Close& order) {
  const Lock lock(*this, order.group);
  if (const auto open = take_writer(order.group))
    return calls::Closed{VDISK_TRY(finish(open)), true};
  const BoundedWait bounded;
  const auto group = open(order.group, order.drive, OpenMode::kWrite);
  if (group) {
    const size_t records = VDISK_TRY(extentstore::recover_open(*group, order.from)).size();
    return calls::Closed{order.from + records, false};
  }
  // A copy on a read-only drive may be the longest, and the others can be made as long from it.
  if (!group.is(Code::kIo) && !group.is(Code::kDenied)) return Failure(group.error());
  const GroupFile readable = VDISK_TRY(open(order.group, order.drive, OpenMode::kRead));
  return calls::Closed{VDISK_TRY(extentstore::scan_open(readable, order.from)).end, false};
}

Result<std::string> ReplicaServer::read(const calls::Read& order) {
  const auto drive = free_space_.drives().find(order.drive);
  const Status health = drive ? (*drive)->health() : Failure(drive.error());
  const auto found = health ? file(order.group, order.drive) : Failure(health.error());
  if (found) {
    auto bytes = extentstore::read_copy(**found, order.offset, order.length);
    if (!bytes) files_.erase({order.group, order.drive});  // The drive may have been mounted again.
    return bytes;
  }
  // That says nothing of the bytes, which may be there after a restart.
  return fail(found.is(Code::kCorrupt) ? Code::kCorrupt : Code::kUnavailable, "{}",
              found.error().message);
}

Result<ReplicaServer::Reservation> ReplicaServer::reserve_growth(const Drive& drive,
                                                                 const GroupFile& copy,
                                                                 uint64_t bytes,
                                                                 SpacePriority priority) {
  const uint64_t size = VDISK_TRY(copy.file->size());
  // A copy may lack the header after its last record.
  if (bytes <= size + extentstore::kRecordHeaderSize) return Reservation();
  return free_space_.reserve(drive, bytes - size, priority);
}

Replicas ReplicaServer::sources_for(GroupId group, const Replicas& replicas, DriveId drive) {
  const NodeStates node_states = directory_.node_states();
  Replicas sources = replicas;
  std::erase_if(sources, [&](const Replica& copy) {
    return copy == Replica{node_states.self, drive} || is_gone_for_good(node_states, copy);
  });
  if (sources.empty()) return sources;
  std::ranges::rotate(sources,
                      sources.begin() + static_cast<ptrdiff_t>(group.value % sources.size()));
  std::ranges::partition(sources, [&](const Replica& copy) {
    return state_of(node_states, copy, {}) >= CopyState::kLeaving;
  });
  return sources;
}

Result<extentstore::MendReport> ReplicaServer::mend(const calls::Mend& order, const Pace& pace) {
  const GroupId group = order.group;
  const Lock lock(*this, group);
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(group));
  const uint64_t length = record.sealed_at.value_or(order.length);
  if (const auto open = take_writer(group)) best_effort(finish(open));  // It is checked next.
  const BoundedWait bounded;

  const Replica* const listed = replica_on(directory_.self(), record.replicas);
  const Drive* drive =
      listed != nullptr ? free_space_.drives().find(listed->drive).value_or(nullptr) : nullptr;
  const bool is_new = drive == nullptr || !drive->check_writable();
  if (is_new && order.only_own) {
    if (drive != nullptr && !record.sealed_at &&
        is_stored_read_only(*drive, group, {std::min(order.from, length)}, {length}))
      return extentstore::MendReport();
    return fail(Code::kNotFound, "it has no copy of extent group {}", format_id(group.value));
  }
  // Only a seal or gc that is waiting for it, or a copy that is listed, may have the room that is
  // kept.
  const SpacePriority priority =
      is_new && record.sealed_at ? SpacePriority::kData : SpacePriority::kCopy;
  if (is_new) {
    drive = VDISK_TRY(free_space_.choose(SpacePriority::kCopy));
    // The file there is the listed copy, which may be the last. The next attempt mends it in place.
    if (listed != nullptr && listed->drive == drive->id())
      return fail(Code::kUnavailable, "drive {} has only just come back", quote(drive->folder()));
    VDISK_TRY(free_space_.check(drive->id(), bytes_of(record, length), priority));
    VDISK_TRY(drive->remove_group(group));  // What is left of it may never have reached the drive.
  }
  files_.erase({group, drive->id()});

  const Replicas sources = sources_for(group, record.replicas, drive->id());
  if (is_new && sources.empty())
    return fail(Code::kUnavailable, "extent group {} has no copy", format_id(group.value));
  std::vector<extentstore::CopyReader> others;
  NodeId has_answered;  // The source that was last read, if it did.
  for (const Replica& source : sources) {
    others.emplace_back([&](uint64_t offset, uint64_t count) {
      // A later source is asked only for what the earlier ones lack.
      if (&source != sources.data() && has_answered && has_answered != source.node && is_new)
        note_damage(group, has_answered);
      auto bytes =
          ask(directory_.peers(), source.node, calls::Read{{}, group, source.drive, offset, count});
      has_answered = bytes.is(Code::kUnavailable) ? NodeId() : source.node;
      return bytes;
    });
  }

  const GroupFile copy = VDISK_TRY(watched(drive->id(), drive->restore_group(group)));
  const Reservation reserved =
      VDISK_TRY(reserve_growth(*drive, copy, bytes_of(record, length), priority));
  const bool was_cached = copy.file->seems_cached();
  if (order.afresh) copy.file->drop_all_cached();
  const auto encoding =
      record.is_packed ? extentstore::Encoding::kSlices : extentstore::Encoding::kRecords;
  const extentstore::MendOrder mending{encoding, is_new ? 0 : std::min(order.from, length), length,
                                       others, [&](uint64_t bytes) { return pace(bytes, true); }};
  const auto report = VDISK_TRY(watched(drive->id(), extentstore::mend_group(copy, mending)));
  if (order.afresh && !was_cached) copy.file->drop_all_cached();
  if (is_new) {
    const NodeId replaced = listed != nullptr ? directory_.self() : order.instead_of;
    VDISK_TRY(map_.add_replica(group, {directory_.self(), drive->id()}, replaced, length));
  }
  return report;
}

Status ReplicaServer::sweep(GroupId group) {
  const Lock lock(*this, group);
  const bool has_doubts = map_.has_doubts();
  auto record = map_.get(group);
  if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
  const Replica* const listed = record ? replica_on(directory_.self(), record->replicas) : nullptr;
  if (record && has_doubts) return {};  // It may have entered a copy that does not show yet.
  if (listed == nullptr) take_writer(group);
  for (const Drive* drive : free_space_.drives().all()) {
    if ((listed != nullptr && listed->drive == drive->id()) || !drive->check_writable()) continue;
    if (VDISK_TRY(drive->has_group(group))) VDISK_TRY(drive->remove_group(group));
    files_.erase({group, drive->id()});
  }
  return {};
}

}  // namespace vdisk::blockdev
