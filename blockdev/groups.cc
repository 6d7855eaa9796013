#include "blockdev/groups.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {

namespace {

using extentstore::Drive;
using extentstore::GroupReader;
using extentstore::GroupWriter;
using extentstore::PackedWriter;

constexpr uint64_t kMostMetadataRoom = 64 * kMiB;

}  // namespace

Groups::Groups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node,
               const Options& options)
    : map_(map),
      drives_(drives),
      node_(node),
      most_group_records_(options.group_records),
      readers_(options.open_groups) {}

uint64_t Groups::group_records() {
  uint64_t records = most_group_records_;
  for (const Drive* drive : drives_.all()) {
    const auto space = drive->space();
    if (space)
      records = std::min(
          records, std::max(space->capacity / 32 / extentstore::kRecordSize, kRecordsPerLook));
  }
  return records;
}

uint64_t Groups::room_on(const FileSystemSpace& space, Claim claim) {
  uint64_t kept = std::clamp(space.capacity / 16, 2 * kMiB, kMostMetadataRoom);
  if (claim != Claim::kCopy) kept += group_bytes();
  if (claim == Claim::kData) kept += 2 * kBytesPerLook;
  return space.free - std::min(space.free, kept);
}

Status Groups::check_room(DriveId id, uint64_t bytes, Claim claim) {
  const Drive* drive = VDISK_TRY(drives_.find(id));
  const FileSystemSpace space = VDISK_TRY(drive->space());
  if (room_on(space, claim) >= bytes) return {};
  return fail(Code::kNoSpace,
              "drive {} is full; delete a disk or snapshot, free space on it, or add a drive",
              quote(drive->folder()));
}

uint64_t Groups::room_for(Claim claim) {
  uint64_t most = 0;
  for (const Drive* drive : drives_.all()) {
    most = std::max(most, room_on(drive->space().value_or(FileSystemSpace()), claim));
  }
  return most;
}

Result<std::pair<extentstore::GroupFile, DriveId>> Groups::create_file(
    extentstore::GroupOrigin origin, extentstore::Encoding encoding, Claim claim) {
  const Drive* drive =
      VDISK_TRY(drives_.choose(kMostMetadataRoom + 2 * group_bytes() + 3 * kBytesPerLook));
  VDISK_TRY(check_room(drive->id(), claim == Claim::kCopy ? kBlockSize : kBytesPerLook, claim));
  const GroupId id = VDISK_TRY(map_.add({{node_, drive->id()}}, {origin.stream}));
  auto file = VDISK_TRY(drive->create_group(id, origin, encoding));
  return std::pair(std::move(file), drive->id());
}

Result<std::shared_ptr<GroupWriter>> Groups::create(extentstore::GroupOrigin origin, Claim claim) {
  auto [file, drive] = VDISK_TRY(create_file(origin, extentstore::Encoding::kRecords, claim));
  return std::make_shared<GroupWriter>(std::move(file), drive);
}

Result<std::unique_ptr<PackedWriter>> Groups::create_packed() {
  auto [file, drive] = VDISK_TRY(create_file({}, extentstore::Encoding::kSlices, Claim::kCopy));
  return std::make_unique<PackedWriter>(std::move(file), drive);
}

Status Groups::seal(GroupWriter& writer) {
  const RecordNo length = VDISK_TRY(writer.finish());
  return map_.seal(writer.id(), length.value);
}

Status Groups::seal(PackedWriter& writer) {
  const uint64_t length = VDISK_TRY(writer.finish());
  return map_.seal(writer.id(), length);
}

Result<std::vector<extentstore::RecordLabel>> Groups::recover(GroupId id, RecordNo from) {
  const auto record = VDISK_TRY(map_.get(id));
  const auto file =
      VDISK_TRY(open(id, record, record.sealed_at ? OpenMode::kRead : OpenMode::kWrite));
  if (record.sealed_at) return extentstore::scan_sealed(file, from, {*record.sealed_at});
  auto labels = VDISK_TRY(extentstore::recover_open(file, from));
  VDISK_TRY(map_.seal(id, from.value + labels.size()));
  return labels;
}

Result<std::shared_ptr<const GroupReader>> Groups::reader(GroupId id) {
  if (auto cached = readers_.get(id)) return std::move(*cached);
  const auto record = VDISK_TRY(map_.get(id));
  auto file = VDISK_TRY(open(id, record, OpenMode::kRead));
  auto opened = std::make_shared<const GroupReader>(std::move(file));
  readers_.put(id, opened, 1);
  return opened;
}

Status Groups::remove(GroupId id, const vdiskmap::GroupRecord& record) {
  readers_.erase(id);
  VDISK_TRY(VDISK_TRY(drive_of(id, record))->remove_group(id));
  return map_.remove(id);
}

Result<uint64_t> Groups::bytes(GroupId id, const vdiskmap::GroupRecord& record) {
  return VDISK_TRY(drive_of(id, record))->group_bytes(id);
}

Status Groups::check_header(GroupId id, const vdiskmap::GroupRecord& record) {
  return VDISK_TRY(drive_of(id, record))->check_group(id);
}

Result<std::vector<std::string>> Groups::stray_files() {
  std::vector<std::string> strays;
  for (const Drive* drive : drives_.all()) {
    if (!drive->health()) continue;
    const auto files = VDISK_TRY(drive->list_groups());
    for (const auto& [path, id] : files) {
      // gc may have removed both since the listing.
      if (!id || (map_.get(id).is(Code::kNotFound) && drive->group_bytes(id).value_or(0) > 0))
        strays.push_back(path);
    }
  }
  return strays;
}

Result<const Drive*> Groups::drive_of(GroupId id, const vdiskmap::GroupRecord& record) {
  for (const vdiskmap::Replica& replica : record.replicas) {
    if (replica.node == node_) return drives_.find(replica.drive);
  }
  return fail(Code::kIo, "extent group {} has no copy on this node", format_id(id.value));
}

Result<extentstore::GroupFile> Groups::open(GroupId id, const vdiskmap::GroupRecord& record,
                                            OpenMode mode) {
  auto file = VDISK_TRY(drive_of(id, record))->open_group(id, mode);
  if (file.is(Code::kNotFound)) file.error().code = Code::kCorrupt;
  return file;
}

}  // namespace vdisk::blockdev
