#include "extentstore/drive.h"

#include <algorithm>

#include "base/bytes.h"
#include "base/text.h"
#include "extentstore/monitored_file.h"

namespace vdisk::extentstore {
namespace {

using Length = DriveMonitor::Length;

Result<bool> can_be_formatted(FileSystem& files, const std::string& folder, DriveIdentity owner) {
  const auto names = VDISK_TRY(contents_of(files, folder));
  if (std::ranges::count(names, kSuperblockFile) == 0) {
    return names.empty() || names == std::vector<std::string>{kNewSuperblockFile};
  }
  // The nodes of a cluster share a store id, and another node's drive may merely be empty so far.
  const DriveIdentity found = VDISK_TRY(read_superblock(files, folder));
  if (found.store != owner.store || found.node != owner.node) return false;
  return VDISK_TRY(contents_of(files, folder + "/" + kGroupsFolder)).empty();
}

// Fails if the drive is in one of those conditions.
Status refuse_if(DriveMonitor& drive, std::initializer_list<DriveCondition> conditions) {
  const DriveState state = drive.state();
  if (std::ranges::count(conditions, state.condition) == 0) return {};
  return fail(state.condition == DriveCondition::kHung ? Code::kUnavailable : Code::kIo, "{}",
              state.problem);
}

Status check_drive_present(DriveMonitor& drive) {
  if (!drive.was_found() || drive.condition() == DriveCondition::kMissing)
    VDISK_TRY(drive.inspect());
  return refuse_if(drive, {DriveCondition::kMissing, DriveCondition::kRetired});
}

// Call this after a file was not found. The file is lost only if its drive is still there, and not,
// for example, unmounted.
Status recheck_drive_present(DriveMonitor& drive) {
  VDISK_TRY(drive.inspect());
  return refuse_if(drive, {DriveCondition::kMissing});
}

std::string path_of(const DriveMonitor& drive, GroupId group) {
  return fmt::format("{}/{}/{}", drive.folder(), kGroupsFolder, format_id(group.value));
}

Result<GroupFile> open_file(DriveMonitor& drive, GroupId group, OpenMode mode) {
  // Each record's checksum proves which group it belongs to, so reading is safe whatever has become
  // of the superblock.
  const bool is_exempt =
      mode == OpenMode::kRead && drive.was_found() && drive.condition() != DriveCondition::kRetired;
  if (!is_exempt) VDISK_TRY(check_drive_present(drive));
  std::string path = path_of(drive, group);
  auto file = drive.files().open(path, mode);
  if (!file && !is_shortage(file.error())) VDISK_TRY(recheck_drive_present(drive));
  if (!file) return Failure(std::move(file.error()));
  const auto monitor = drive.shared_from_this();
  return GroupFile{{drive.identity().store, group},
                   std::move(path),
                   monitor_file(std::move(*file), monitor),
                   monitor};
}

Result<GroupFile> create_file(DriveMonitor& drive, GroupId group, GroupOrigin origin,
                              Encoding encoding) {
  // Another file system may have taken the drive's place since the last probe.
  VDISK_TRY(drive.inspect());
  VDISK_TRY(refuse_if(drive, {DriveCondition::kMissing, DriveCondition::kReadOnly}));
  auto made = open_file(drive, group, OpenMode::kCreateNew);
  Status stored = made ? made->file->write(0, encode_group_header(made->identity, origin, encoding))
                       : Failure(made.error());
  if (stored) stored = made->file->sync();
  if (stored) stored = drive.files().sync_folder(parent_of(made->path));
  if (stored) {
    drive.note_success();
    return made;
  }
  if (!stored.is(Code::kExists)) drive.note_failure(stored.error());
  if (made) best_effort(drive.files().remove(made->path));  // Nothing refers to it yet.
  return Failure(std::move(stored.error()));
}

Result<GroupFile> open_checked(DriveMonitor& drive, GroupId group, OpenMode mode) {
  GroupFile opened = VDISK_TRY(open_file(drive, group, mode));
  std::string header(kGroupHeaderSize, '\0');
  const size_t length = VDISK_TRY(opened.file->read(0, header));
  const auto origin = decode_group_header(opened.identity, header);
  if (origin.is(Code::kUnsupported)) return fail_in(quote(opened.path), origin.error());
  // The header was durable before any record, so this is no torn tail.
  if (length < kGroupHeaderSize) return fail(Code::kCorrupt, "{} is cut short", quote(opened.path));
  return opened;
}

// Returns nullopt if the group has no file.
Result<std::optional<uint64_t>> file_size(DriveMonitor& drive, GroupId group) {
  VDISK_TRY(check_drive_present(drive));
  auto info = drive.files().info(path_of(drive, group));
  if (!info.is(Code::kNotFound)) return VDISK_TRY(std::move(info)).size;
  VDISK_TRY(recheck_drive_present(drive));
  return std::nullopt;
}

Result<std::vector<std::string>> list_group_files(DriveMonitor& drive) {
  VDISK_TRY(check_drive_present(drive));
  return drive.files().list(drive.folder() + "/" + kGroupsFolder);
}

// Returns `work(drive)`, or gives up if the drive hangs.
template <typename Work>
auto run_bounded(DriveMonitor& drive, Length length, const Work& work) {
  const BoundedWait bounded;
  return drive.run(length, [&drive, work] { return work(drive); });
}

}  // namespace

Status Drive::format(FileSystem& files, const std::string& folder, DriveIdentity identity) {
  if (!VDISK_TRY(can_be_formatted(files, folder, identity))) {
    return fail(Code::kExists, "{} is not empty; give an empty or new folder", quote(folder));
  }
  VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(write_superblock(files, folder, identity));
  return make_folders(files, folder + "/" + kGroupsFolder);
}

Drive::Drive(FileSystem& files, std::string folder, DriveIdentity identity,
             std::chrono::milliseconds timeout, const Clock& clock)
    : monitor_(std::make_shared<DriveMonitor>(files, std::move(folder), identity, timeout, clock)) {
  best_effort(check_superblock());  // After a shortage, the drive's first use inspects it.
}

Drive::~Drive() { monitor_->stop(); }

Status Drive::check_superblock() const {
  VDISK_TRY(
      run_bounded(*monitor_, Length::kShort, [](DriveMonitor& drive) { return drive.inspect(); }));
  return health();
}

Status Drive::health() const {
  using enum DriveCondition;
  return monitor_->takes_writes() ? Status() : refuse_if(*monitor_, {kHung, kMissing, kRetired});
}

Status Drive::check_writable() const {
  using enum DriveCondition;
  if (monitor_->takes_writes()) return {};
  return refuse_if(*monitor_, {kReadOnly, kFailing, kHung, kMissing, kRetired});
}

Result<FileSystemSpace> Drive::space() const {
  VDISK_TRY(check_writable());
  monitor_->refresh_space();
  return last_space();
}

Result<GroupFile> Drive::create_group(GroupId group, GroupOrigin origin, Encoding encoding) const {
  return run_bounded(*monitor_, Length::kLong, [=](DriveMonitor& drive) {
    return create_file(drive, group, origin, encoding);
  });
}

Result<GroupFile> Drive::open_group(GroupId group, OpenMode mode) const {
  const auto work = [=](DriveMonitor& drive) { return open_checked(drive, group, mode); };
  if (mode == OpenMode::kRead && !BoundedWait::is_held()) return work(*monitor_);
  return run_bounded(*monitor_, Length::kLong, work);
}

Result<GroupFile> Drive::reopen_group(GroupId group) const {
  const auto work = [=](DriveMonitor& drive) { return open_file(drive, group, OpenMode::kRead); };
  return BoundedWait::is_held() ? run_bounded(*monitor_, Length::kLong, work) : work(*monitor_);
}

Result<GroupFile> Drive::restore_group(GroupId group) const {
  return run_bounded(*monitor_, Length::kLong, [=](DriveMonitor& drive) -> Result<GroupFile> {
    auto opened = open_file(drive, group, OpenMode::kWrite);
    if (opened.is(Code::kNotFound)) opened = open_file(drive, group, OpenMode::kCreateNew);
    // Sync the folder even if the file existed, since its creator may have been killed before doing
    // so.
    if (opened) VDISK_TRY(drive.files().sync_folder(parent_of(opened->path)));
    return opened;
  });
}

Result<bool> Drive::has_group(GroupId group) const {
  const auto work = [=](DriveMonitor& drive) { return file_size(drive, group); };
  return VDISK_TRY(run_bounded(*monitor_, Length::kLong, work)).has_value();
}

Status Drive::check_group(GroupId group) const {
  return run_bounded(*monitor_, Length::kLong, [=](DriveMonitor& drive) -> Status {
    const GroupFile opened = VDISK_TRY(open_file(drive, group, OpenMode::kRead));
    std::string header(kGroupHeaderSize, '\0');
    VDISK_TRY(opened.file->read(0, header));
    const auto origin = decode_group_header(opened.identity, header);
    return origin ? Status() : fail_in(quote(opened.path), origin.error());
  });
}

Result<uint64_t> Drive::group_bytes(GroupId group) const {
  const auto work = [=](DriveMonitor& drive) { return file_size(drive, group); };
  return VDISK_TRY(run_bounded(*monitor_, Length::kLong, work)).value_or(0);
}

Status Drive::remove_group(GroupId group) const {
  return run_bounded(*monitor_, Length::kLong, [=](DriveMonitor& drive) -> Status {
    VDISK_TRY(check_drive_present(drive));
    const std::string path = path_of(drive, group);
    const Status removed = drive.files().remove(path);
    VDISK_TRY(removed.is(Code::kNotFound) ? recheck_drive_present(drive) : removed);
    VDISK_TRY(drive.files().sync_folder(parent_of(path)));
    // Show the freed space at once, since on a nearly full drive a writer may be waiting for it. If
    // this fails, a later measurement shows it.
    best_effort(drive.ledger().space().free < kGiB ? drive.commit_space() : drive.measure());
    return {};
  });
}

Result<std::vector<std::pair<std::string, GroupId>>> Drive::list_groups() const {
  const std::string groups_folder = folder() + "/" + kGroupsFolder;
  const auto names = VDISK_TRY(run_bounded(*monitor_, Length::kLong, &list_group_files));
  std::vector<std::pair<std::string, GroupId>> groups;
  for (const std::string& name : names)
    groups.emplace_back(fmt::format("{}/{}", groups_folder, name), GroupId{parse_id(name)});
  return groups;
}

Result<std::vector<GroupId>> Drive::list_group_ids() const {
  const auto names = VDISK_TRY(run_bounded(*monitor_, Length::kLong, &list_group_files));
  std::vector<GroupId> groups;
  for (const std::string& name : names) {
    if (const GroupId id{parse_id(name)}; id) groups.push_back(id);
  }
  std::sort(groups.begin(), groups.end());
  return groups;
}

}  // namespace vdisk::extentstore
