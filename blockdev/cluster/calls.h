// The table of calls that nodes make to each other about data and disks. Each call is a struct
// whose base gives its verb, its timeout in seconds and the type of its answer. The fields go on
// the wire in the order that the end of this file gives.
//
// A call whose answer is lost may be repeated, and one that has timed out may still be carried out
// later. Every handler must be safe against both.
#pragma once

#include <array>
#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "base/checksum.h"
#include "base/peers.h"
#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/io/device.h"
#include "blockdev/io/free_space.h"
#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/read_guard.h"
#include "extentstore/group_repair.h"
#include "extentstore/group_writer.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev::calls {

// These numbers are sent on the wire. Add new ones, and never renumber.
enum class Verb : uint8_t {
  kReport = 1,
  kCreate = 2,
  kAppend = 3,
  kSync = 4,
  kClose = 5,
  kLabels = 6,
  kRead = 7,
  kRepairReplica = 8,
  kRemoveUnlisted = 9,
  kRecentReadBytes = 10,
  kLocate = 11,
  kHandOver = 12,
  kForward = 13,
  kAttachments = 14,
  kCheckpoint = 15,
  kWantGcLease = 16,
  kBarrierRequest = 17,
  kProblems = 18,
  kAppendOwn = 19,
  kRaiseLabel = 20,
  kShareWork = 21,
  kRequestScan = 22,
};

template <Verb kWhich, int kSeconds, typename Reply = NoResponse>
struct Rpc {
  static constexpr Verb kVerb = kWhich;
  static constexpr std::chrono::seconds kTimeout{kSeconds};
  static constexpr bool kUsesDrive = false;
  using Response = Reply;
};

// A call that may wait for a drive. It times out even if a node makes it to itself, so a hung drive
// does not hang the caller.
template <Verb kWhich, int kSeconds, typename Reply = NoResponse>
struct DriveRpc : Rpc<kWhich, kSeconds, Reply> {
  static constexpr bool kUsesDrive = true;
};

// Calls about a node's state, which NodeDirectory and Repairer answer.

struct DriveReport {
  DriveId id;
  bool works = false;  // The drive takes writes.
  uint64_t free = 0;
  uint64_t capacity = 0;
  uint64_t free_for_data = 0;   // The bytes that SpacePriority::kData may still take.
  uint64_t free_for_trims = 0;  // The same for SpacePriority::kTrim.

  // A drive that can be read but not written reports its capacity, and zero for the other sizes.
  bool is_readable() const { return works || capacity > 0; }
};
struct NodeReport {
  std::vector<DriveReport> drives;
  std::vector<NodeId> sees_up;  // The nodes that this node considers to be up.
  uint64_t repair_rate = 0;     // Bytes a second, as last measured.
  uint64_t requests = 0;  // A count of its clients' requests, which shows whether they are busy.
};
struct Report : Rpc<Verb::kReport, 2, NodeReport> {};

// What a node knows to be wrong with its drives and replicas. Release 0.1.0 does not answer this.
struct NodeProblems {
  std::vector<std::string> drives;  // For each drive that takes no new data, the reason.
  uint64_t damaged_replicas = 0;    // Damaged replicas that it has so far failed to repair.
};
struct Problems : Rpc<Verb::kProblems, 2, NodeProblems> {};

// Has the node raise its store's label to `version`, after which no older release opens that store.
// A node of a release that lacks the version fails with kUnsupported. node/cluster/lock_out.h makes
// and answers this call.
struct RaiseLabel : Rpc<Verb::kRaiseLabel, 20> {
  uint64_t version = 0;
  bool check_only = false;  // The node only says whether it could.
};

// Has the node's Repairer scan the group map soon, since the caller has left a group with too few
// replicas, or a file that is not listed. Release 0.1.0 neither makes nor answers this call.
struct RequestScan : Rpc<Verb::kRequestScan, 2> {
  bool is_probe = false;  // The caller only wants to know whether the node has this call.
};

// Calls about one replica of an extent group, which ReplicaServer answers.

// Creates an empty replica, open for appends.
struct Create : DriveRpc<Verb::kCreate, 10> {
  GroupId group;
  DriveId drive;
  extentstore::GroupOrigin origin;
  SpacePriority priority = SpacePriority::kData;
};

// Appends records, starting at number `first`, without making them durable. The body holds a
// ShippedRecord for each, followed by the block if it is a data record.
struct Append : DriveRpc<Verb::kAppend, 5> {
  GroupId group;
  RecordNo first;
};
// An Append to the writer's own replica. That replica serves the reads, so it may be cached.
struct AppendOwn : DriveRpc<Verb::kAppendOwn, 5> {
  GroupId group;
  RecordNo first;
  extentstore::Caching caching = extentstore::Caching::kKeep;
};
struct ShippedRecord {
  uint64_t address = 0;
  uint64_t checksum = 0;  // See checksum_of().
  uint32_t count = 0;
  uint32_t is_data = 0;
};

// Covers the record's address and count, and the checksum that the owner computed of its block.
inline uint64_t checksum_of(const extentstore::NewRecord& record) {
  const std::array<uint64_t, 2> label{record.label.address, record.label.count};
  return checksum({reinterpret_cast<const char*>(label.data()), sizeof label},
                  record.payload_checksum);
}

// Makes all that the replica has been sent durable. A body is appended first, as by Append.
struct Sync : DriveRpc<Verb::kSync, 20> {
  GroupId group;
  RecordNo first;
};

struct Closed {
  RecordNo length;
  // The replica was still open, so its node has not restarted since creating it. It therefore has
  // every record that it acknowledged, synced or not.
  bool was_open = false;
};
// Makes the replica durable, and makes it refuse all later appends. That fences its writer.
struct Close : DriveRpc<Verb::kClose, 20, Closed> {
  GroupId group;
  DriveId drive;
  RecordNo from;  // The records before this one are known to be durable.
};

// Lists the labels of the records from `from` up to `end`, for replaying a journal.
struct Labels : DriveRpc<Verb::kLabels, 30, std::vector<extentstore::RecordLabel>> {
  GroupId group;
  DriveId drive;
  RecordNo from;
  RecordNo end;
};

// Returns raw bytes of the replica's file. The caller verifies their checksums.
struct Read : DriveRpc<Verb::kRead, 10, std::string> {
  GroupId group;
  DriveId drive;
  uint64_t offset = 0;
  uint64_t length = 0;
};

// Has the node verify its replica, and fetch what is damaged or missing from the other replicas. A
// node that has no writable replica builds a new one, and enters it in the group map.
struct RepairReplica : DriveRpc<Verb::kRepairReplica, 120, extentstore::RepairReport> {
  GroupId group;
  uint64_t from = 0;           // The first record to verify in an existing replica.
  uint64_t length = 0;         // The group's length. It is ignored if the group is sealed.
  NodeId replaces = {};        // The node whose replica a new one replaces, if any.
  bool bypass_cache = false;   // Verify what the drive has, and not what the page cache has.
  bool existing_only = false;  // Fail with kNotFound instead of building a new replica.
};

// Has the node remove its files of the group, except for a replica that the group map lists.
struct RemoveUnlisted : DriveRpc<Verb::kRemoveUnlisted, 10> {
  GroupId group;
};

// Returns how many bytes the node's own clients have lately read of a group. Repairer answers it.
struct RecentReadBytes : Rpc<Verb::kRecentReadBytes, 2, uint64_t> {
  GroupId group;
};

// Calls to a disk's owner, which OwnerServer answers.

// Returns the epoch in which the node has the disk open, or none if the disk is not open there. It
// fails with kBusy while the node is opening the disk or giving it up.
struct Locate : Rpc<Verb::kLocate, 2, std::optional<vdiskmap::Epoch>> {
  vdiskmap::DiskId disk;
};

// Has the owner close the disk, and release it to the caller.
struct HandOver : Rpc<Verb::kHandOver, 30> {
  vdiskmap::DiskId disk;
};

struct Forwarded {
  uint64_t size = 0;         // The disk's size.
  bool should_move = false;  // Most of the disk's requests now come from the caller.
  std::string bytes;
  std::vector<Range> ranges;
  uint64_t checksum = 0;  // The checksum of `bytes`.
};
// Has the owner carry out a client's request. It fails with kConflict unless the node has the disk
// open in that epoch.
struct Forward : Rpc<Verb::kForward, 15, Forwarded> {
  enum class Kind : uint8_t { kRead, kWrite, kZero, kFlush, kRanges, kPrefetch };

  vdiskmap::DiskId disk;
  vdiskmap::Epoch epoch;
  // The caller starts a higher session whenever it does not know a request's outcome. The owner
  // then waits for the running requests of lower sessions, and refuses any more of them. So a write
  // that arrives late cannot overwrite a newer one.
  uint64_t session = 0;
  Kind kind = Kind::kRead;
  uint64_t offset = 0;
  uint64_t length = 0;
  uint64_t checksum = 0;  // The checksum of the body.
};

// Lists the disks and snapshots that the node's clients have attached.
struct Attachments : Rpc<Verb::kAttachments, 2, std::vector<AttachmentInfo>> {};

// Calls from the node that runs gc, which ClusterGcCoordinator answers.

// Has the node checkpoint its open disks, and with `seal` also seal their journals.
struct Checkpoint : Rpc<Verb::kCheckpoint, 120> {
  bool seal = false;
};

// Returns whether the node holds the GcLease. The call also asks a tidying pass there to give way.
struct WantGcLease : Rpc<Verb::kWantGcLease, 2, bool> {};

// Has the node do its share of a step of reaping. Only a store in format 2 makes this call.
struct ShareWork : Rpc<Verb::kShareWork, 120, std::string> {
  std::string task;
  WorkShare share;
};

// One operation of a GcBarrier, carried out on the guards and pins of the node that is called. Only
// kTakePinned returns any pins.
struct BarrierRequest : Rpc<Verb::kBarrierRequest, 120, std::vector<PinnedContent>> {
  enum class Op : uint8_t { kBegin, kWait, kTakePinned, kEnd };

  uint64_t barrier = 0;  // An id that the caller has chosen for the barrier.
  Op op = Op::kBegin;
  bool for_gc = false;  // The barrier's purpose is GcBarrier::Purpose::kCollect.
};

}  // namespace vdisk::blockdev::calls

namespace vdisk::inline base {

VDISK_FIELDS(extentstore::GroupOrigin, it.author, it.epoch, it.sequence);
VDISK_FIELDS_IF(extentstore::RecordLabel, it.kind <= extentstore::RecordKind::kZeroes, it.kind,
                it.address, it.count);
VDISK_FIELDS(extentstore::RepairReport, it.fetched, it.unrepairable);
VDISK_FIELDS(vdiskmap::MapRoot, it.node, it.blocks);
VDISK_FIELDS(blockdev::PinnedContent, it.root, it.journal);
VDISK_FIELDS(blockdev::Range, it.offset, it.length, it.data);
VDISK_FIELDS(blockdev::AttachmentInfo, it.node, it.disk, it.snapshot, it.known_as);
VDISK_FIELDS(blockdev::calls::DriveReport, it.id, it.works, it.free, it.capacity, it.free_for_data,
             it.free_for_trims);
VDISK_FIELDS(blockdev::calls::NodeReport, it.drives, it.sees_up, it.repair_rate, it.requests);
VDISK_FIELDS(blockdev::calls::NodeProblems, it.drives, it.damaged_replicas);
VDISK_FIELDS_IF(blockdev::calls::AppendOwn, it.caching <= extentstore::Caching::kAvoid, it.group,
                it.first, it.caching);
VDISK_FIELDS(blockdev::calls::RaiseLabel, it.version, it.check_only);
VDISK_FIELDS(blockdev::calls::RequestScan, it.is_probe);
VDISK_FIELDS(blockdev::calls::Closed, it.length, it.was_open);
VDISK_FIELDS(blockdev::calls::Forwarded, it.size, it.should_move, it.bytes, it.ranges, it.checksum);
VDISK_FIELDS_IF(blockdev::calls::Create, it.priority <= blockdev::SpacePriority::kCopy, it.group,
                it.drive, it.origin, it.priority);
VDISK_FIELDS(blockdev::calls::Append, it.group, it.first);
VDISK_FIELDS(blockdev::calls::Sync, it.group, it.first);
VDISK_FIELDS_IF(blockdev::calls::Close, it.from.value <= UINT32_MAX, it.group, it.drive, it.from);
VDISK_FIELDS_IF(blockdev::calls::Labels,
                it.from <= it.end && it.end - it.from <= FieldReader::kMostItems &&
                    it.end.value <= UINT32_MAX,
                it.group, it.drive, it.from, it.end);
VDISK_FIELDS_IF(blockdev::calls::Read, it.length <= PeerRequest::kLargest, it.group, it.drive,
                it.offset, it.length);
VDISK_FIELDS_IF(blockdev::calls::RepairReplica, it.from <= it.length && it.length <= UINT32_MAX,
                it.group, it.from, it.length, it.replaces, it.bypass_cache, it.existing_only);
VDISK_FIELDS(blockdev::calls::RemoveUnlisted, it.group);
VDISK_FIELDS(blockdev::calls::RecentReadBytes, it.group);
VDISK_FIELDS(blockdev::calls::Locate, it.disk);
VDISK_FIELDS(blockdev::calls::HandOver, it.disk);
VDISK_FIELDS_IF(blockdev::calls::Forward, it.kind <= blockdev::calls::Forward::Kind::kPrefetch,
                it.disk, it.epoch, it.session, it.kind, it.offset, it.length, it.checksum);
VDISK_FIELDS(blockdev::calls::Checkpoint, it.seal);
VDISK_FIELDS_IF(blockdev::calls::ShareWork, it.share.number < it.share.count, it.task,
                it.share.number, it.share.count);
VDISK_FIELDS_IF(blockdev::calls::BarrierRequest, it.op <= blockdev::calls::BarrierRequest::Op::kEnd,
                it.barrier, it.op, it.for_gc);
template <>
struct Fields<blockdev::calls::Report> : Fields<NoResponse> {};
template <>
struct Fields<blockdev::calls::Problems> : Fields<NoResponse> {};
template <>
struct Fields<blockdev::calls::Attachments> : Fields<NoResponse> {};
template <>
struct Fields<blockdev::calls::WantGcLease> : Fields<NoResponse> {};

}  // namespace vdisk::inline base
