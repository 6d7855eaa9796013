#include "blockdev/io/local_group_store.h"

#include <algorithm>

#include "base/ids.h"
#include "blockdev/io/local_group.h"
#include "extentstore/group_reader.h"
#include "extentstore/group_scan.h"

namespace vdisk::blockdev {

using extentstore::BoundedWait;
using extentstore::Drive;
using extentstore::DriveCondition;
using extentstore::GroupFile;
using extentstore::PackedWriter;

class LocalGroupStore::Source final : public GroupSource {
 public:
  explicit Source(GroupFile group) : group_(std::move(group)) {}

  Status read(RecordNo first, std::span<char> blocks) const override {
    return noted(extentstore::read_records(group_, first, blocks));
  }
  Status read_each(std::span<const RecordRun> stretches) const override {
    return GroupSource::read_each(extentstore::read_cached(group_, stretches));
  }
  Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const override {
    return noted(extentstore::read_slice(group_, offset, length, blocks));
  }
  void prefetch(uint64_t offset, uint64_t length) const override {
    group_.file->prefetch(offset, length);
  }
  void drop_cached() const override { group_.file->drop_all_cached(); }
  bool seems_cached() const override { return group_.file->seems_cached(); }

  // The file may work when it is opened again: its drive may have been mounted again since.
  bool has_failed() const { return has_failed_; }

 private:
  Status noted(Status read) const {
    if (!read && !read.is(Code::kUnavailable)) has_failed_ = true;
    return read;
  }

  const GroupFile group_;
  mutable std::atomic<bool> has_failed_ = false;
};

LocalGroupStore::LocalGroupStore(vdiskmap::Maps& maps, extentstore::Drives& drives, NodeId node,
                                 const Options& options,
                                 std::shared_ptr<FailedSyncFiles> failed_syncs)
    : metadata_(maps.store),
      map_(maps.groups),
      free_space_(drives, options),
      node_(node),
      failed_syncs_(std::move(failed_syncs)),
      readers_(options) {}

// A file system that has failed can be mounted again only once its files are closed. Those of a
// drive that was merely renamed or unmounted stay open, since they can still be read.
void LocalGroupStore::maintain(const Log& log) {
  free_space_.drives().probe(log);
  failed_syncs_->write_delayed();
  for (const Drive* drive : free_space_.drives().all()) {
    const DriveCondition condition = drive->monitor()->condition();
    if (condition == DriveCondition::kWorking || condition == DriveCondition::kHung ||
        drive->monitor()->is_displaced())
      continue;
    readers_.close_on(*drive);
  }
}

template <typename Attempt>
auto LocalGroupStore::with_descriptor(const Attempt& attempt) {
  auto done = attempt();
  if (!done.is(Code::kExhausted)) return done;
  readers_.close_all();
  return attempt();
}

bool LocalGroupStore::has_other_drive(const Drive& drive) {
  return std::ranges::any_of(free_space_.drives().all(), [&](const Drive* other) {
    return other != &drive && other->check_writable();
  });
}

// A drive that fails here is not chosen again while another works.
Result<LocalGroupStore::Created> LocalGroupStore::create_file(extentstore::GroupOrigin origin,
                                                              extentstore::Encoding encoding,
                                                              SpacePriority priority) {
  for (size_t tries = free_space_.drives().all().size();;) {
    const Drive* drive = VDISK_TRY(free_space_.choose(priority));
    const GroupId id = VDISK_TRY(map_.add({{node_, drive->id()}}, {origin.author},
                                          encoding == extentstore::Encoding::kSlices));
    auto file = with_descriptor([&] { return drive->create_group(id, origin, encoding); });
    if (file) return Created{std::move(*file), drive};
    // A drive that hangs may still make the file, so the record then stays. gc removes both later.
    if (!file.is(Code::kUnavailable)) best_effort(map_.remove(id));
    if (--tries == 0 || !has_other_drive(*drive)) return Failure(std::move(file.error()));
  }
}

Result<std::shared_ptr<OpenGroup>> LocalGroupStore::create(extentstore::GroupOrigin origin,
                                                           SpacePriority priority) {
  auto [file, drive] = VDISK_TRY(
      create_file(origin, extentstore::Encoding::kRecords,
                  priority == SpacePriority::kTrim ? SpacePriority::kOnlyTrims : priority));
  extentstore::GroupWriter::OnFailedSync note;
  if (const vdiskmap::DiskId disk{origin.author}; disk) {
    note = [failed = failed_syncs_, disk,
            group = file.identity.group](std::optional<RecordNo> end) {
      end ? failed->note(disk, group, *end) : failed->withdraw(group);
    };
  }
  auto writer =
      std::make_shared<extentstore::GroupWriter>(std::move(file), drive->id(), std::move(note));
  return std::make_shared<LocalGroup>(*this, *drive, std::move(writer), priority);
}

Result<std::unique_ptr<PackedWriter>> LocalGroupStore::create_packed() {
  auto [file, drive] =
      VDISK_TRY(create_file({}, extentstore::Encoding::kSlices, SpacePriority::kCopy));
  return std::make_unique<PackedWriter>(std::move(file), drive->id());
}

Status LocalGroupStore::seal(PackedWriter& writer) {
  const uint64_t length = VDISK_TRY(writer.finish());
  return map_.seal(writer.id(), length);
}

// An earlier attempt may have left a copy, which the map may even name by now. So a file that is
// there is never removed, only written over with the same bytes.
Status LocalGroupStore::move_and_seal(const GroupFile& group, const Drive& drive,
                                      RecordNo durable_end, RecordNo end) {
  const BoundedWait bounded;
  const GroupId id = group.identity.group;
  VDISK_TRY(extentstore::check_intact(group, durable_end, end));
  for (const Drive* other : free_space_.drives().all()) {
    if (other == &drive) continue;
    const auto reserved =
        free_space_.reserve(*other, extentstore::offset_of(end), SpacePriority::kTrim);
    if (!reserved) continue;
    const auto copy = with_descriptor([&] { return other->restore_group(id); });
    if (!copy || !extentstore::copy_group(group, *copy, durable_end, end)) continue;
    VDISK_TRY(map_.add_replica(id, {node_, other->id()}, node_, end.value));
    readers_.forget(id);
    VDISK_TRY(map_.seal(id, end.value));
    best_effort(drive.remove_group(id));  // If this fails, gc removes it with the group.
    return {};
  }
  return fail(Code::kIo, "no other drive can take extent group {}", format_id(id.value));
}

Result<LocalGroupStore::Labels> LocalGroupStore::recover(GroupId id, RecordNo from) {
  const auto record = VDISK_TRY(map_.get(id));
  if (record.sealed_at) {
    const auto file = VDISK_TRY(open(id, record, OpenMode::kRead));
    return extentstore::scan_sealed(file, from, {*record.sealed_at});
  }
  auto labels = recover_in_place(id, record, from);
  if (!labels.is(Code::kIo) && !labels.is(Code::kDenied)) return labels;
  auto otherwise = recover_unwritable(id, record, from);
  return otherwise ? otherwise : labels;
}

Result<LocalGroupStore::Labels> LocalGroupStore::recover_in_place(
    GroupId id, const vdiskmap::GroupRecord& record, RecordNo from) {
  const auto file = VDISK_TRY(open(id, record, OpenMode::kWrite));
  // The kernel keeps a failed writeback that no process has heard of for the next sync. How many
  // records had been acknowledged is not known any more, so no loss can be shown. The note makes
  // the disk's next flush fail, which tells the guest that its unflushed writes may be gone.
  const Status synced = file.file->sync();
  if (synced.is(Code::kUnavailable)) return Failure(synced.error());
  if (!synced && record.author) failed_syncs_->note(record.author, id, from);
  auto labels = VDISK_TRY(extentstore::recover_open(file, from));
  file.monitor->note_success();
  VDISK_TRY(map_.seal(id, from.value + labels.size()));
  return labels;
}

// Recovers an open group on a drive that takes no writes. Records that may be only in the page
// cache are either shown to be on the drive, or copied to another drive.
Result<LocalGroupStore::Labels> LocalGroupStore::recover_unwritable(
    GroupId id, const vdiskmap::GroupRecord& record, RecordNo from) {
  const Drive* const drive = VDISK_TRY(drive_of(id, record));
  const auto file = VDISK_TRY(open(id, record, OpenMode::kRead));
  // A failed writeback may be why the drive is read-only, and may have left no tail to be seen.
  const Status synced = file.file->sync();
  if (synced.is(Code::kUnavailable)) return Failure(synced.error());
  if (!synced && record.author) failed_syncs_->note(record.author, id, from);
  extentstore::OpenScan found = VDISK_TRY(extentstore::scan_open(file, from));
  bool is_durable = found.durable_end == found.end;
  if (!is_durable && drive->state().condition == DriveCondition::kReadOnly && synced) {
    file.file->drop_all_cached();
    is_durable = extentstore::check_intact(file, found.durable_end, found.end).has_value();
  }
  VDISK_TRY(is_durable ? map_.seal(id, found.end.value)
                       : move_and_seal(file, *drive, found.durable_end, found.end));
  return std::move(found.labels);
}

Result<std::shared_ptr<const GroupSource>> LocalGroupStore::reader(const ReadPermit& /*permit*/,
                                                                   GroupId id) {
  std::shared_ptr<const Source> cached = readers_.get(id);
  if (cached && !cached->has_failed()) return cached;
  const uint64_t generation = readers_.generation();
  const auto keep = [&](GroupFile file, const Drive& drive) {
    auto opened = std::make_shared<const Source>(std::move(file));
    readers_.put(id, opened, drive, generation);
    return opened;
  };
  if (const Drive* const known = cached ? nullptr : readers_.drive_of(id)) {
    if (auto file = known->reopen_group(id)) return keep(std::move(*file), *known);
  }
  const auto record = VDISK_TRY(map_.get(id));
  auto file = open(id, record, OpenMode::kRead);
  if (!file && cached) return cached;  // Its other records may still be readable.
  if (!file) return Failure(std::move(file.error()));
  const Drive* const drive = VDISK_TRY(drive_of(id, record));
  return keep(std::move(*file), *drive);
}

Result<GroupStore::Removal> LocalGroupStore::remove(const GcLease& /*lease*/, GroupId id,
                                                    const vdiskmap::GroupRecord& record) {
  const Status removed = remove_files_and_record(id, record);
  if (removed) return Removal();
  VDISK_TRY(metadata_.health());
  return Removal{removed.error()};
}

Status LocalGroupStore::remove_files_and_record(GroupId id, const vdiskmap::GroupRecord& record) {
  readers_.forget(id);
  const Drive* const listed = VDISK_TRY(drive_of(id, record));
  VDISK_TRY(listed->remove_group(id));
  // A group that was moved may have left a file behind. If that stays, scrub names it.
  for (const Drive* other : free_space_.drives().all()) {
    if (other != listed && other->health() && other->has_group(id).value_or(false))
      best_effort(other->remove_group(id));
  }
  return map_.remove(id);
}

Result<uint64_t> LocalGroupStore::bytes(GroupId id, const vdiskmap::GroupRecord& record) {
  return VDISK_TRY(drive_of(id, record))->group_bytes(id);
}

Result<GroupStore::Checked> LocalGroupStore::check(GroupId id, const vdiskmap::GroupRecord& record,
                                                   const Pace& /*pace*/) {
  Checked checked;
  const auto drive = drive_of(id, record);
  const Status header = drive ? (*drive)->check_group(id) : Status();
  if (header.is(Code::kCorrupt)) checked.warnings.push_back(header.error().message);
  return checked;
}

Result<std::vector<std::string>> LocalGroupStore::stray_files() {
  std::vector<std::string> strays;
  for (const Drive* drive : free_space_.drives().all()) {
    if (!drive->health()) continue;
    const auto files = VDISK_TRY(drive->list_groups());
    for (const auto& [path, id] : files) {
      // The file is looked at again, since gc may have removed the whole group since the listing.
      if (!id || (map_.get(id).is(Code::kNotFound) && drive->group_bytes(id).value_or(0) > 0))
        strays.push_back(path);
    }
  }
  return strays;
}

Result<const Drive*> LocalGroupStore::drive_of(GroupId id, const vdiskmap::GroupRecord& record) {
  for (const vdiskmap::Replica& replica : record.replicas) {
    if (replica.node == node_) return free_space_.drives().find(replica.drive);
  }
  return fail(Code::kIo, "extent group {} has no copy on this node", format_id(id.value));
}

Result<extentstore::GroupFile> LocalGroupStore::open(GroupId id,
                                                     const vdiskmap::GroupRecord& record,
                                                     OpenMode mode) {
  const Drive* const drive = VDISK_TRY(drive_of(id, record));
  auto file = with_descriptor([&] { return drive->open_group(id, mode); });
  if (file.is(Code::kNotFound)) file.error().code = Code::kCorrupt;
  return file;
}

}  // namespace vdisk::blockdev
