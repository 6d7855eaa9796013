#include "blockdev/local_groups.h"

#include "base/ids.h"
#include "extentstore/group_reader.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {
namespace {

using extentstore::Drive;
using extentstore::GroupFile;
using extentstore::PackedWriter;

class LocalGroup final : public OpenGroup {
 public:
  LocalGroup(vdiskmap::GroupMap& map, Room& room, GroupFile file, DriveId drive)
      : map_(map), room_(room), writer_(std::move(file), drive) {}

  GroupId id() const override { return writer_.id(); }
  RecordNo end() override { return writer_.end(); }
  Status check_room(uint64_t bytes, Claim claim) override {
    return room_.check(writer_.drive(), bytes, claim);
  }
  Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching) override {
    return writer_.append(records, caching);
  }
  Status sync() override { return writer_.sync(); }
  Status seal() override { return map_.seal(id(), VDISK_TRY(writer_.finish()).value); }
  Status health() override { return writer_.sync_health(); }

 private:
  vdiskmap::GroupMap& map_;
  Room& room_;
  extentstore::GroupWriter writer_;
};

class LocalSource final : public GroupSource {
 public:
  explicit LocalSource(GroupFile group) : group_(std::move(group)) {}

  Status read(RecordNo first, std::span<char> blocks) const override {
    return extentstore::read_records(group_, first, blocks);
  }
  Status read_each(std::span<const Stretch> stretches) const override {
    return GroupSource::read_each(extentstore::read_cached(group_, stretches));
  }
  Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const override {
    return extentstore::read_slice(group_, offset, length, blocks);
  }
  void prefetch(uint64_t offset, uint64_t length) const override {
    group_.file->prefetch(offset, length);
  }
  void drop_cached() const override { group_.file->drop_all_cached(); }
  bool seems_cached() const override { return group_.file->seems_cached(); }

 private:
  const GroupFile group_;
};

}  // namespace

Result<std::pair<GroupFile, DriveId>> LocalGroups::create_file(extentstore::GroupOrigin origin,
                                                               extentstore::Encoding encoding,
                                                               Claim claim) {
  const Drive* drive = VDISK_TRY(room_.choose(claim));
  const GroupId id = VDISK_TRY(map_.add({{node_, drive->id()}}, {origin.stream},
                                        encoding == extentstore::Encoding::kSlices));
  auto file = VDISK_TRY(drive->create_group(id, origin, encoding));
  return std::pair(std::move(file), drive->id());
}

Result<std::shared_ptr<OpenGroup>> LocalGroups::create(extentstore::GroupOrigin origin,
                                                       Claim claim) {
  auto [file, drive] = VDISK_TRY(create_file(origin, extentstore::Encoding::kRecords, claim));
  return std::make_shared<LocalGroup>(map_, room_, std::move(file), drive);
}

Result<std::unique_ptr<PackedWriter>> LocalGroups::create_packed() {
  auto [file, drive] = VDISK_TRY(create_file({}, extentstore::Encoding::kSlices, Claim::kCopy));
  return std::make_unique<PackedWriter>(std::move(file), drive);
}

Status LocalGroups::seal(PackedWriter& writer) {
  const uint64_t length = VDISK_TRY(writer.finish());
  return map_.seal(writer.id(), length);
}

Result<std::vector<extentstore::RecordLabel>> LocalGroups::recover(GroupId id, RecordNo from) {
  const auto record = VDISK_TRY(map_.get(id));
  const auto file =
      VDISK_TRY(open(id, record, record.sealed_at ? OpenMode::kRead : OpenMode::kWrite));
  if (record.sealed_at) return extentstore::scan_sealed(file, from, {*record.sealed_at});
  auto labels = VDISK_TRY(extentstore::recover_open(file, from));
  VDISK_TRY(map_.seal(id, from.value + labels.size()));
  return labels;
}

Result<std::shared_ptr<const GroupSource>> LocalGroups::reader(GroupId id) {
  if (auto cached = readers_.get(id)) return std::move(*cached);
  const auto record = VDISK_TRY(map_.get(id));
  auto file = VDISK_TRY(open(id, record, OpenMode::kRead));
  std::shared_ptr<const GroupSource> opened = std::make_shared<LocalSource>(std::move(file));
  readers_.put(id, opened, 1);
  return opened;
}

Status LocalGroups::remove(GroupId id, const vdiskmap::GroupRecord& record) {
  readers_.erase(id);
  VDISK_TRY(VDISK_TRY(drive_of(id, record))->remove_group(id));
  return map_.remove(id);
}

Result<uint64_t> LocalGroups::bytes(GroupId id, const vdiskmap::GroupRecord& record) {
  return VDISK_TRY(drive_of(id, record))->group_bytes(id);
}

Result<Groups::Checked> LocalGroups::check(GroupId id, const vdiskmap::GroupRecord& record,
                                           const Pace& /*pace*/) {
  Checked checked;
  const auto drive = drive_of(id, record);
  const Status header = drive ? (*drive)->check_group(id) : Status();
  if (header.is(Code::kCorrupt)) checked.warnings.push_back(header.error().message);
  return checked;
}

Result<std::vector<std::string>> LocalGroups::stray_files() {
  std::vector<std::string> strays;
  for (const Drive* drive : room_.drives().all()) {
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

Result<const Drive*> LocalGroups::drive_of(GroupId id, const vdiskmap::GroupRecord& record) {
  for (const vdiskmap::Replica& replica : record.replicas) {
    if (replica.node == node_) return room_.drives().find(replica.drive);
  }
  return fail(Code::kIo, "extent group {} has no copy on this node", format_id(id.value));
}

Result<extentstore::GroupFile> LocalGroups::open(GroupId id, const vdiskmap::GroupRecord& record,
                                                 OpenMode mode) {
  auto file = VDISK_TRY(drive_of(id, record))->open_group(id, mode);
  if (file.is(Code::kNotFound)) file.error().code = Code::kCorrupt;
  return file;
}

}  // namespace vdisk::blockdev
