// How a node repairs, builds and removes its own replicas. Sealer, Repairer and scrub decide when.
#include "base/ids.h"
#include "base/text.h"
#include "blockdev/cluster/replica_server.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {
namespace {

using extentstore::BoundedWait;
using extentstore::Drive;
using extentstore::DriveCondition;
using extentstore::GroupFile;

// Whether the drive is read-only, and has an unsealed replica's records before `end` on the medium,
// and not just in the page cache. The records from `from` on must also be intact.
bool is_stored_read_only(const Drive& drive, GroupId id, RecordNo from, RecordNo end) {
  if (drive.state().condition != DriveCondition::kReadOnly) return false;
  const auto replica = drive.open_group(id, OpenMode::kRead);
  const auto found = replica ? extentstore::scan_open(*replica, {}) : Failure(replica.error());
  if (!found || found->end < end) return false;
  if (found->durable_end < end && !replica->file->sync()) return false;
  replica->file->drop_all_cached();
  return extentstore::check_intact(*replica, std::min({from, found->durable_end, end}), end)
      .has_value();
}

}  // namespace

Result<ReplicaServer::Reservation> ReplicaServer::reserve_growth(const Drive& drive,
                                                                 const GroupFile& replica,
                                                                 uint64_t bytes,
                                                                 SpacePriority priority) {
  const uint64_t size = VDISK_TRY(replica.file->size());
  // A replica may lack the header after its last record.
  if (bytes <= size + extentstore::kRecordHeaderSize) return Reservation();
  return free_space_.reserve(drive, bytes - size, priority);
}

Replicas ReplicaServer::sources_for(GroupId group, const Replicas& replicas, DriveId drive) {
  const NodeStates node_states = directory_.node_states();
  Replicas sources = replicas;
  std::erase_if(sources, [&](const Replica& other) {
    return other == Replica{node_states.self, drive} || is_removed(node_states, other);
  });
  if (sources.empty()) return sources;
  std::ranges::rotate(sources,
                      sources.begin() + static_cast<ptrdiff_t>(group.value % sources.size()));
  std::ranges::partition(sources, [&](const Replica& other) {
    return state_of(node_states, other, {}) >= ReplicaState::kLeaving;
  });
  return sources;
}

Result<extentstore::RepairReport> ReplicaServer::repair_replica(const calls::RepairReplica& request,
                                                                const Pace& pace) {
  const GroupId group = request.group;
  const GroupLock lock(*this, group);
  const vdiskmap::GroupRecord record = VDISK_TRY(map_.get(group));
  const uint64_t length = record.sealed_at.value_or(request.length);
  // A failure to close the replica does not matter, since it is verified below.
  if (const auto open = take_writer(group)) best_effort(finish(open));
  const BoundedWait bounded;

  // The listed replica is repaired in place if its drive takes writes. Otherwise a new one is
  // built.
  const Replica* const listed = replica_on(directory_.self(), record.replicas);
  const Drive* drive =
      listed != nullptr ? free_space_.drives().find(listed->drive).value_or(nullptr) : nullptr;
  const bool is_new = drive == nullptr || !drive->check_writable();
  if (is_new && request.existing_only) {
    if (drive != nullptr && !record.sealed_at &&
        is_stored_read_only(*drive, group, {std::min(request.from, length)}, {length}))
      return extentstore::RepairReport();
    return fail(Code::kNotFound, "it has no copy of extent group {}", format_id(group.value));
  }
  // The space that a drive keeps back for kCopy may go to a listed replica, or to a new one that a
  // seal or gc is waiting for. A new replica of a sealed group can wait, and counts as data.
  const SpacePriority priority =
      is_new && record.sealed_at ? SpacePriority::kData : SpacePriority::kCopy;
  if (is_new) {
    drive = VDISK_TRY(free_space_.choose(SpacePriority::kCopy));
    // The file on that drive is the listed replica, which may be the last one, so it must not be
    // removed. The next attempt repairs it in place.
    if (listed != nullptr && listed->drive == drive->id())
      return fail(Code::kUnavailable, "drive {} has only just come back", quote(drive->folder()));
    VDISK_TRY(free_space_.check(drive->id(), bytes_of(record, length), priority));
    // A file that an earlier attempt left may exist only in the page cache, so it is not trusted.
    VDISK_TRY(drive->remove_group(group));
  }
  files_.forget(group, drive->id());

  const Replicas sources = sources_for(group, record.replicas, drive->id());
  if (is_new && sources.empty())
    return fail(Code::kUnavailable, "extent group {} has no copy", format_id(group.value));
  std::vector<extentstore::ReplicaReader> others;
  NodeId has_answered;  // The source that was asked last, unless it was unavailable.
  for (const Replica& source : sources) {
    others.emplace_back([&](uint64_t offset, uint64_t count) {
      // A later source is asked only for what the earlier ones lack. So the source that answered
      // just before this one is damaged.
      if (&source != sources.data() && has_answered && has_answered != source.node && is_new)
        suspects_.add(group, has_answered);
      auto bytes = call_peer(directory_.peers(), source.node,
                             calls::Read{{}, group, source.drive, offset, count});
      has_answered = bytes.is(Code::kUnavailable) ? NodeId() : source.node;
      return bytes;
    });
  }

  const GroupFile replica = VDISK_TRY(watched(drive->id(), drive->restore_group(group)));
  const Reservation reserved =
      VDISK_TRY(reserve_growth(*drive, replica, bytes_of(record, length), priority));
  const bool was_cached = replica.file->seems_cached();
  if (request.bypass_cache) replica.file->drop_all_cached();
  const auto encoding =
      record.is_packed ? extentstore::Encoding::kSlices : extentstore::Encoding::kRecords;
  const extentstore::RepairPlan plan{encoding, is_new ? 0 : std::min(request.from, length), length,
                                     others, [&](uint64_t bytes) { return pace(bytes, true); }};
  const auto report = VDISK_TRY(watched(drive->id(), extentstore::repair_group(replica, plan)));
  if (request.bypass_cache && !was_cached) replica.file->drop_all_cached();
  if (is_new) {
    const NodeId replaced = listed != nullptr ? directory_.self() : request.replaces;
    VDISK_TRY(map_.add_replica(group, {directory_.self(), drive->id()}, replaced, length));
  }
  return report;
}

Status ReplicaServer::remove_unlisted(GroupId group) {
  const GroupLock lock(*this, group);
  const bool has_changes_in_doubt = map_.has_changes_in_doubt();
  auto record = map_.get(group);
  if (!record && !record.is(Code::kNotFound)) return Failure(record.error());
  const Replica* const listed = record ? replica_on(directory_.self(), record->replicas) : nullptr;
  // A change that lists this node's replica may still be on its way to the map.
  if (record && has_changes_in_doubt) {
    suspects_.request_scan();
    return {};
  }
  if (listed == nullptr) take_writer(group);
  for (const Drive* drive : free_space_.drives().all()) {
    if ((listed != nullptr && listed->drive == drive->id()) || !drive->check_writable()) continue;
    if (VDISK_TRY(drive->has_group(group))) VDISK_TRY(drive->remove_group(group));
    files_.forget(group, drive->id());
  }
  return {};
}

}  // namespace vdisk::blockdev
