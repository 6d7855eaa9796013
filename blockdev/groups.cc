#include "blockdev/groups.h"

#include "base/label_file.h"
#include "base/text.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {

using extentstore::GroupReader;
using extentstore::GroupWriter;

Groups::Groups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node,
               const Options& options)
    : map_(map),
      drives_(drives),
      node_(node),
      group_bytes_(extentstore::offset_of({options.group_records})),
      reserve_(options.reserve),
      readers_(options.open_groups) {}

Result<std::shared_ptr<GroupWriter>> Groups::create(vdiskmap::DiskId author, vdiskmap::Epoch epoch,
                                                    uint64_t sequence) {
  const extentstore::Drive* drive = VDISK_TRY(drives_.choose(2 * group_bytes_));
  VDISK_TRY(check_room(*drive, kRecordsPerLook));
  const GroupId id = VDISK_TRY(map_.add({{node_, drive->id()}}, author));
  return VDISK_TRY(drive->create_group(id, {author.value, epoch.value, sequence}));
}

Status Groups::check_room(const extentstore::Drive& drive, uint64_t records) const {
  if (VDISK_TRY(drive.free_space()) >= reserve_ + records * extentstore::kRecordSize) return {};
  return fail(Code::kNoSpace, "drive {} is full; free space on it, or add a drive",
              quote(drive.folder()));
}

Status Groups::check_room(const GroupWriter& writer, uint64_t records) {
  const extentstore::Drive* drive = VDISK_TRY(drives_.find(writer.drive()));
  return check_room(*drive, records);
}

Status Groups::seal(GroupWriter& writer) {
  const RecordNo length = VDISK_TRY(writer.finish());
  return map_.seal(writer.id(), length);
}

Result<std::vector<extentstore::RecordLabel>> Groups::recover(GroupId id, RecordNo from) {
  const auto record = VDISK_TRY(map_.get(id));
  const auto file =
      VDISK_TRY(open(id, record, record.sealed_at ? OpenMode::kRead : OpenMode::kWrite));
  if (record.sealed_at) return extentstore::scan_sealed(file, from, *record.sealed_at);
  auto labels = VDISK_TRY(extentstore::recover_open(file, from));
  VDISK_TRY(map_.seal(id, from + labels.size()));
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

Result<extentstore::GroupFile> Groups::open(GroupId id, const vdiskmap::GroupRecord& record,
                                            OpenMode mode) {
  for (const vdiskmap::Replica& replica : record.replicas) {
    if (replica.node != node_) continue;
    const extentstore::Drive* drive = VDISK_TRY(drives_.find(replica.drive));
    auto file = drive->open_group(id, mode);
    if (file.is(Code::kNotFound)) file.error().code = Code::kCorrupt;
    return file;
  }
  return fail(Code::kIo, "extent group {} has no copy on this node", format_id(id.value));
}

}  // namespace vdisk::blockdev
