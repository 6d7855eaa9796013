// What nodes ask of each other about data and disks. Each may be carried out twice, or late.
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
#include "blockdev/io/read_guard.h"
#include "extentstore/group_mend.h"
#include "extentstore/group_writer.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev::calls {

// The numbers travel: add, never renumber.
enum class Verb : uint8_t {
  kReport = 1,
  kCreate = 2,
  kAppend = 3,
  kSync = 4,
  kClose = 5,
  kLabels = 6,
  kRead = 7,
  kMend = 8,
  kSweep = 9,
  kHeat = 10,
  kLocate = 11,
  kHandOver = 12,
  kForward = 13,
  kAttachments = 14,
  kCheckpoint = 15,
  kTurn = 16,
  kWatch = 17,
  kTroubles = 18,
  kAppendOwn = 19,
};

template <Verb kWhich, int kSeconds, typename Reply = NoAnswer>
struct Question {
  static constexpr Verb kVerb = kWhich;
  static constexpr std::chrono::seconds kTimeout{kSeconds};
  static constexpr bool kUsesDrive = false;
  using Answer = Reply;
};

template <Verb kWhich, int kSeconds, typename Reply = NoAnswer>
struct DriveQuestion : Question<kWhich, kSeconds, Reply> {
  static constexpr bool kUsesDrive = true;
};

struct DriveReport {
  DriveId id;
  bool works = false;
  uint64_t free = 0;
  uint64_t capacity = 0;
  uint64_t room_for_data = 0;
  uint64_t room_for_trims = 0;

  // A drive that takes no writes, and may still be read, gives its capacity and nothing else.
  bool is_readable() const { return works || capacity > 0; }
};
struct NodeReport {
  std::vector<DriveReport> drives;
  std::vector<NodeId> hears;  // Those that it takes to be up.
  uint64_t repair_rate = 0;   // Bytes a second, as last measured.
  uint64_t requests = 0;      // Rises while its clients are busy.
};
struct Report : Question<Verb::kReport, 2, NodeReport> {};

// What a node knows to be wrong with its copies. Release 0.1.0 does not answer this.
struct NodeTroubles {
  std::vector<std::string> drives;  // Why each that takes no new data does not.
  uint64_t damaged_copies = 0;      // That it has so far failed to mend.
};
struct Troubles : Question<Verb::kTroubles, 2, NodeTroubles> {};

struct Create : DriveQuestion<Verb::kCreate, 10> {
  GroupId group;
  DriveId drive;
  extentstore::GroupOrigin origin;
  SpacePriority priority = SpacePriority::kData;
};

// The body is the records, each a ShippedRecord and then, for data, its block.
struct Append : DriveQuestion<Verb::kAppend, 5> {
  GroupId group;
  RecordNo first;
};
// The same for the writer's own copy, which is the one that is read.
struct AppendOwn : DriveQuestion<Verb::kAppendOwn, 5> {
  GroupId group;
  RecordNo first;
  extentstore::Caching caching = extentstore::Caching::kKeep;
};
struct ShippedRecord {
  uint64_t address = 0;
  uint64_t checksum = 0;  // Of those, and of the checksum that the owner made of the block.
  uint32_t count = 0;
  uint32_t is_data = 0;
};

inline uint64_t checksum_of(const extentstore::NewRecord& record) {
  const std::array<uint64_t, 2> label{record.label.address, record.label.count};
  return checksum({reinterpret_cast<const char*>(label.data()), sizeof label},
                  record.payload_checksum);
}

// With a body, it is first an Append.
struct Sync : DriveQuestion<Verb::kSync, 20> {
  GroupId group;
  RecordNo first;
};

// Ends the appends to a copy for good, and makes it durable.
struct Closed {
  RecordNo length;
  bool is_unbroken = false;  // Its node has run since the copy was made, so it has lost nothing.
};
struct Close : DriveQuestion<Verb::kClose, 20, Closed> {
  GroupId group;
  DriveId drive;
  RecordNo from;  // All before it were durable.
};

struct Labels : DriveQuestion<Verb::kLabels, 30, std::vector<extentstore::RecordLabel>> {
  GroupId group;
  DriveId drive;
  RecordNo from;
  RecordNo end;
};

// The bytes of the file as they are, for the caller to check.
struct Read : DriveQuestion<Verb::kRead, 10, std::string> {
  GroupId group;
  DriveId drive;
  uint64_t offset = 0;
  uint64_t length = 0;
};

// Has the node make its copy whole from the others, or make a copy and enter it in the map.
struct Mend : DriveQuestion<Verb::kMend, 120, extentstore::MendReport> {
  GroupId group;
  uint64_t from = 0;
  uint64_t length = 0;
  NodeId instead_of = {};  // Whose copy a new one replaces.
  bool afresh = false;     // It reads its own from the drive, past the cache.
  bool only_own = false;   // It makes no new copy.
};

// Has the node drop its copy, if the map no longer lists it.
struct Sweep : DriveQuestion<Verb::kSweep, 10> {
  GroupId group;
};

// How many bytes the node's own clients have lately read of a group.
struct Heat : Question<Verb::kHeat, 2, uint64_t> {
  GroupId group;
};

// The epoch in which the node has the disk open, if it has. kBusy while that is changing.
struct Locate : Question<Verb::kLocate, 2, std::optional<vdiskmap::Epoch>> {
  vdiskmap::DiskId disk;
};

// Has the owner close the disk, and leave it to the caller.
struct HandOver : Question<Verb::kHandOver, 30> {
  vdiskmap::DiskId disk;
};

// A client's request, to the disk's owner. kConflict if that is not the owner in this epoch.
struct Forwarded {
  uint64_t size = 0;
  bool should_move = false;  // Most of the disk's requests now come from the caller.
  std::string bytes;
  std::vector<Range> ranges;
  uint64_t checksum = 0;  // Of `bytes`.
};
struct Forward : Question<Verb::kForward, 15, Forwarded> {
  enum class Kind : uint8_t { kRead, kWrite, kZero, kFlush, kRanges, kPrefetch };

  vdiskmap::DiskId disk;
  vdiskmap::Epoch epoch;
  // The caller starts a later one whenever a request's fate is unknown. The owner then lets the
  // earlier requests end, and takes no more of them.
  uint64_t session = 0;
  Kind kind = Kind::kRead;
  uint64_t offset = 0;
  uint64_t length = 0;
  uint64_t checksum = 0;  // Of the body.
};

struct Attachments : Question<Verb::kAttachments, 2, std::vector<AttachmentInfo>> {};

struct Checkpoint : Question<Verb::kCheckpoint, 120> {
  bool seal = false;
};

// Whether the node is running a pass. If it is, it is thereby asked to give way.
struct Turn : Question<Verb::kTurn, 2, bool> {};

struct Watch : Question<Verb::kWatch, 120, std::vector<PinnedContent>> {
  enum class Step : uint8_t { kBegin, kWait, kTakePinned, kEnd };

  uint64_t watch = 0;  // The caller's name for it.
  Step step = Step::kBegin;
  bool for_gc = false;
};

}  // namespace vdisk::blockdev::calls

namespace vdisk::inline base {

VDISK_FIELDS(extentstore::GroupOrigin, it.stream, it.epoch, it.sequence);
VDISK_FIELDS_IF(extentstore::RecordLabel, it.kind <= extentstore::RecordKind::kZeroes, it.kind,
                it.address, it.count);
VDISK_FIELDS(extentstore::MendReport, it.fetched, it.flaws);
VDISK_FIELDS(vdiskmap::MapRoot, it.node, it.blocks);
VDISK_FIELDS(blockdev::PinnedContent, it.root, it.journal);
VDISK_FIELDS(blockdev::Range, it.offset, it.length, it.data);
VDISK_FIELDS(blockdev::AttachmentInfo, it.node, it.disk, it.snapshot, it.known_as);
VDISK_FIELDS(blockdev::calls::DriveReport, it.id, it.works, it.free, it.capacity, it.room_for_data,
             it.room_for_trims);
VDISK_FIELDS(blockdev::calls::NodeReport, it.drives, it.hears, it.repair_rate, it.requests);
VDISK_FIELDS(blockdev::calls::NodeTroubles, it.drives, it.damaged_copies);
VDISK_FIELDS_IF(blockdev::calls::AppendOwn, it.caching <= extentstore::Caching::kAvoid, it.group,
                it.first, it.caching);
VDISK_FIELDS(blockdev::calls::Closed, it.length, it.is_unbroken);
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
VDISK_FIELDS_IF(blockdev::calls::Mend, it.from <= it.length && it.length <= UINT32_MAX, it.group,
                it.from, it.length, it.instead_of, it.afresh, it.only_own);
VDISK_FIELDS(blockdev::calls::Sweep, it.group);
VDISK_FIELDS(blockdev::calls::Heat, it.group);
VDISK_FIELDS(blockdev::calls::Locate, it.disk);
VDISK_FIELDS(blockdev::calls::HandOver, it.disk);
VDISK_FIELDS_IF(blockdev::calls::Forward, it.kind <= blockdev::calls::Forward::Kind::kPrefetch,
                it.disk, it.epoch, it.session, it.kind, it.offset, it.length, it.checksum);
VDISK_FIELDS(blockdev::calls::Checkpoint, it.seal);
VDISK_FIELDS_IF(blockdev::calls::Watch, it.step <= blockdev::calls::Watch::Step::kEnd, it.watch,
                it.step, it.for_gc);
template <>
struct Fields<blockdev::calls::Report> : Fields<NoAnswer> {};
template <>
struct Fields<blockdev::calls::Troubles> : Fields<NoAnswer> {};
template <>
struct Fields<blockdev::calls::Attachments> : Fields<NoAnswer> {};
template <>
struct Fields<blockdev::calls::Turn> : Fields<NoAnswer> {};

}  // namespace vdisk::inline base
