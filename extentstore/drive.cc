#include "extentstore/drive.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"

namespace vdisk::extentstore {
namespace {

constexpr LabelFormat kSuperblockFormat{"drive", 1};
constexpr const char* kSuperblock = "vdisk-drive";
constexpr const char* kNewSuperblock = "vdisk-drive.new";
constexpr const char* kGroups = "groups";

Result<DriveIdentity> read_superblock(FileSystem& files, const std::string& folder) {
  const Label label = VDISK_TRY(Label::read(files, kSuperblockFormat, folder + "/" + kSuperblock));
  return DriveIdentity{{label.id("store")}, {label.id("node")}, {label.id("drive")}};
}

Result<bool> is_free_for(FileSystem& files, const std::string& folder, StoreId store) {
  const auto names = VDISK_TRY(contents_of(files, folder));
  if (std::ranges::count(names, kSuperblock) == 0) {
    return names.empty() || names == std::vector<std::string>{kNewSuperblock};
  }
  if (VDISK_TRY(read_superblock(files, folder)).store != store) return false;
  return VDISK_TRY(contents_of(files, folder + "/" + kGroups)).empty();
}

}  // namespace

Status Drive::format(FileSystem& files, const std::string& folder, DriveIdentity identity) {
  if (!VDISK_TRY(is_free_for(files, folder, identity.store))) {
    return fail(Code::kExists, "{} is not empty; give an empty or new folder", quote(folder));
  }
  Label label;
  label.add_id("store", identity.store.value);
  label.add_id("node", identity.node.value);
  label.add_id("drive", identity.drive.value);
  VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(replace_file(files, folder + "/" + kSuperblock, folder + "/" + kNewSuperblock,
                         label.encode(kSuperblockFormat)));
  return make_folders(files, folder + "/" + kGroups);
}

Drive::Drive(FileSystem& files, std::string folder, DriveIdentity identity)
    : files_(files), folder_(std::move(folder)), identity_(identity), health_(check_superblock()) {}

Status Drive::check_superblock() const {
  const auto found = read_superblock(files_, folder_);
  if (found && *found == identity_) return {};
  return fail(Code::kIo, "drive {} is unusable: {}; put it back, then restart vdisk",
              quote(folder_), found ? "another drive is in its place" : found.error().message);
}

Status Drive::health() const {
  const std::lock_guard lock(mutex_);
  return health_;
}

bool Drive::retire(const Error& cause) const {
  const std::lock_guard lock(mutex_);
  if (!health_) return false;
  health_ = fail(Code::kIo, "drive {} is retired: {}", quote(folder_), cause.message);
  return true;
}

Result<FileSystemSpace> Drive::space() const {
  VDISK_TRY(health());
  return files_.space(folder_);
}

std::string Drive::path_of(GroupId group) const {
  return fmt::format("{}/{}/{}", folder_, kGroups, format_id(group.value));
}

Result<GroupFile> Drive::open_file(GroupId group, OpenMode mode) const {
  VDISK_TRY(health());
  std::string path = path_of(group);
  auto file = VDISK_TRY(files_.open(path, mode));
  return GroupFile{{identity_.store, group}, std::move(path), std::move(file)};
}

Result<GroupFile> Drive::create_group(GroupId group, GroupOrigin origin, Encoding encoding) const {
  GroupFile made = VDISK_TRY(open_file(group, OpenMode::kCreateNew));
  Status stored = made.file->write(0, encode_group_header(made.identity, origin, encoding));
  if (stored) stored = made.file->sync();
  if (stored) stored = files_.sync_folder(parent_of(made.path));
  if (!stored) {
    best_effort(files_.remove(made.path));  // Nothing refers to it yet.
    return Failure(std::move(stored.error()));
  }
  return made;
}

Result<GroupFile> Drive::open_group(GroupId group, OpenMode mode) const {
  GroupFile opened = VDISK_TRY(open_file(group, mode));
  std::string header(kGroupHeaderSize, '\0');
  const size_t length = VDISK_TRY(opened.file->read(0, header));
  const auto origin = decode_group_header(opened.identity, header);
  if (origin.is(Code::kUnsupported)) return fail_in(quote(opened.path), origin.error());
  // The header was durable before any record, so this is no torn tail.
  if (length < kGroupHeaderSize) return fail(Code::kCorrupt, "{} is cut short", quote(opened.path));
  return opened;
}

Result<GroupFile> Drive::restore_group(GroupId group) const {
  auto opened = open_file(group, OpenMode::kWrite);
  if (opened.is(Code::kNotFound)) opened = open_file(group, OpenMode::kCreateNew);
  // Also if it was there, as whoever made it may have been killed just then.
  if (opened) VDISK_TRY(files_.sync_folder(parent_of(opened->path)));
  return opened;
}

Result<bool> Drive::has_group(GroupId group) const {
  VDISK_TRY(health());
  const auto info = files_.info(path_of(group));
  if (!info && !info.is(Code::kNotFound)) return Failure(info.error());
  return info.has_value();
}

Status Drive::check_group(GroupId group) const {
  const GroupFile opened = VDISK_TRY(open_file(group, OpenMode::kRead));
  std::string header(kGroupHeaderSize, '\0');
  VDISK_TRY(opened.file->read(0, header));
  const auto origin = decode_group_header(opened.identity, header);
  return origin ? Status() : fail_in(quote(opened.path), origin.error());
}

Result<uint64_t> Drive::group_bytes(GroupId group) const {
  VDISK_TRY(health());
  auto info = files_.info(path_of(group));
  if (info.is(Code::kNotFound)) return 0;
  return VDISK_TRY(std::move(info)).size;
}

Status Drive::remove_group(GroupId group) const {
  VDISK_TRY(health());
  const std::string path = path_of(group);
  if (Status removed = files_.remove(path); !removed && !removed.is(Code::kNotFound))
    return removed;
  return files_.sync_folder(parent_of(path));
}

Result<std::vector<std::pair<std::string, GroupId>>> Drive::list_groups() const {
  VDISK_TRY(health());
  const std::string folder = folder_ + "/" + kGroups;
  const auto names = VDISK_TRY(files_.list(folder));
  std::vector<std::pair<std::string, GroupId>> groups;
  for (const std::string& name : names)
    groups.emplace_back(fmt::format("{}/{}", folder, name), GroupId{parse_id(name)});
  return groups;
}

}  // namespace vdisk::extentstore
