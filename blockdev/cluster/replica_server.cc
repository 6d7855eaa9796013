#include "blockdev/cluster/replica_server.h"

#include "base/checksum.h"
#include "base/ids.h"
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

Failure closed_error(GroupId group) {
  return fail(Code::kUnavailable, "its copy of extent group {} is closed", format_id(group.value));
}

// Decodes and verifies the body of a calls::Append. The records point into `bytes`.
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

ReplicaServer::GroupLock::GroupLock(ReplicaServer& server, GroupId group)
    : server_(server), group_(group) {
  MutexLock lock(server_.mutex_);
  while (!server_.locked_.insert(group).second) server_.unlocked_.wait(lock);
}

ReplicaServer::GroupLock::~GroupLock() {
  const MutexLock lock(server_.mutex_);
  server_.locked_.erase(group_);
  server_.unlocked_.notify_all();
}

void ReplicaServer::add_handlers(RpcHandlers& handlers) {
  handlers.add<calls::Create>(
      [this](NodeId, const auto& request, auto) { return create(request); });
  handlers.add<calls::Append>([this](NodeId, const auto& request, auto body) {
    return append(request.group, request.first, body, Caching::kAvoid);
  });
  handlers.add<calls::AppendOwn>([this](NodeId, const auto& request, auto body) {
    return append(request.group, request.first, body, request.caching);
  });
  handlers.add<calls::Sync>([this](NodeId from, const auto& request, auto body) -> Status {
    const Caching caching = from == directory_.self() ? Caching::kKeep : Caching::kAvoid;
    if (!body.empty()) VDISK_TRY(append(request.group, request.first, body, caching));
    return sync(request.group);
  });
  handlers.add<calls::Close>([this](NodeId, const auto& request, auto) {
    auto closed = close(request);
    // kUnavailable makes Sealer wait for this replica, which is intact and may be the longest.
    if (closed.is(Code::kExhausted)) closed.error().code = Code::kUnavailable;
    return closed;
  });
  handlers.add<calls::Read>([this](NodeId, const auto& request, auto) { return read(request); });
  handlers.add<calls::RemoveUnlisted>(
      [this](NodeId, const auto& request, auto) { return remove_unlisted(request.group); });
  handlers.add<calls::RepairReplica>([this](NodeId, const auto& request, auto) {
    return repair_replica(request, [](uint64_t, bool) { return Status(); });
  });
  handlers.add<calls::Labels>(
      [this](NodeId, const calls::Labels& request, auto) -> Result<calls::Labels::Response> {
        const auto found = VDISK_TRY(files_.get(request.group, request.drive));
        const BoundedWait bounded;
        return extentstore::scan_sealed(*found, request.from, request.end);
      });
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

std::shared_ptr<GroupWriter> ReplicaServer::writer(GroupId group) {
  const MutexLock lock(mutex_);
  const auto found = writers_.find(group);
  return found == writers_.end() ? nullptr : found->second;
}

std::shared_ptr<GroupWriter> ReplicaServer::take_writer(GroupId group) {
  const MutexLock lock(mutex_);
  unsynced_.erase(group);
  auto entry = writers_.extract(group);
  return entry.empty() ? nullptr : std::move(entry.mapped());
}

Status ReplicaServer::create(const calls::Create& request) {
  const GroupLock lock(*this, request.group);
  VDISK_TRY(free_space_.check(
      request.drive,
      request.priority == SpacePriority::kCopy ? kBlockSize : FreeSpace::kBytesPerLook,
      request.priority));
  const Drive* const drive = VDISK_TRY(free_space_.drives().find(request.drive));
  auto made =
      VDISK_TRY(watched(request.drive, drive->create_group(request.group, request.origin,
                                                           extentstore::Encoding::kRecords)));
  const MutexLock listing(mutex_);
  writers_[request.group] = std::make_shared<GroupWriter>(std::move(made), request.drive);
  return {};
}

Status ReplicaServer::append(GroupId group, RecordNo first, std::string_view bytes,
                             Caching caching) {
  const auto open = writer(group);
  if (!open) return closed_error(group);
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
  // Several batches may be on their way at once, and this one may have overtaken another.
  open->await_end(first, calls::Append::kTimeout);
  VDISK_TRY(watched(open->drive(), open->append(records, caching, first)));
  if (drive->last_space().ignores_unsynced) {
    const MutexLock lock(mutex_);
    if (writers_.contains(group)) unsynced_[group].add(std::move(*reserved));
  }
  return {};
}

// This is where a flush becomes durable on one replica: GroupWriter::sync calls fdatasync on the
// replica's file. The writer acknowledges the flush once every replica has answered.
Status ReplicaServer::sync(GroupId group) {
  const auto open = writer(group);
  if (!open) return closed_error(group);
  VDISK_TRY(VDISK_TRY(free_space_.drives().find(open->drive()))->health());
  MutexLock lock(mutex_);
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
  // A file that is still open can be synced although its drive has gone, and would then be missing
  // after a restart.
  if (length) VDISK_TRY(drive->health());
  return watched(open->drive(), std::move(length));
}

Result<calls::Closed> ReplicaServer::close(const calls::Close& request) {
  const GroupLock lock(*this, request.group);
  if (const auto open = take_writer(request.group))
    return calls::Closed{VDISK_TRY(finish(open)), true};
  const BoundedWait bounded;
  // The replica was closed earlier, or this node has restarted. Its length is that of its valid
  // records.
  const auto group = files_.open(request.group, request.drive, OpenMode::kWrite);
  if (group) {
    const size_t records = VDISK_TRY(extentstore::recover_open(*group, request.from)).size();
    return calls::Closed{request.from + records, false};
  }
  // The drive may be read-only. Its replica still counts, since it may be the longest, and the
  // others can be extended from it.
  if (!group.is(Code::kIo) && !group.is(Code::kDenied)) return Failure(group.error());
  const GroupFile readable = VDISK_TRY(files_.open(request.group, request.drive, OpenMode::kRead));
  return calls::Closed{VDISK_TRY(extentstore::scan_open(readable, request.from)).end, false};
}

Result<std::string> ReplicaServer::read(const calls::Read& request) {
  const auto drive = free_space_.drives().find(request.drive);
  const Status health = drive ? (*drive)->health() : Failure(drive.error());
  const auto found = health ? files_.get(request.group, request.drive) : Failure(health.error());
  if (found) {
    auto bytes = extentstore::read_replica(**found, request.offset, request.length);
    if (!bytes)
      files_.forget(request.group, request.drive);  // The drive may have been mounted again.
    return bytes;
  }
  // Any error but kCorrupt says nothing about the data, which may be readable again after a
  // restart.
  return fail(found.is(Code::kCorrupt) ? Code::kCorrupt : Code::kUnavailable, "{}",
              found.error().message);
}

}  // namespace vdisk::blockdev
