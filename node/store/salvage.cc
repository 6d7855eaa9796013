#include "node/store/salvage.h"

#include <algorithm>
#include <filesystem>

#include "base/clock.h"
#include "base/text.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/local_store.h"
#include "node/folder/metadata_checks.h"
#include "node/folder/reconversion.h"
#include "node/folder/store_folder.h"
#include "node/store/node.h"

namespace vdisk::node {
namespace {

using DriveList = std::vector<std::unique_ptr<extentstore::Drive>>;

// Gives each file in `from` a hard link in `to`. Files that `may_change` are copied instead.
template <typename MayChange>
Status keep_files(FileSystem& files, const std::string& from, const std::string& to,
                  const MayChange& may_change) {
  VDISK_TRY(make_folders(files, to));
  for (const std::string& name : VDISK_TRY(files.list(from))) {
    const std::string source = fmt::format("{}/{}", from, name);
    const std::string target = fmt::format("{}/{}", to, name);
    if (VDISK_TRY(files.info(source)).is_folder) continue;
    std::error_code error;
    if (!may_change(name)) std::filesystem::create_hard_link(source, target, error);
    if (may_change(name) || error == std::errc::cross_device_link) {
      std::filesystem::copy_file(source, target, error);
      if (!error) VDISK_TRY(VDISK_TRY(files.open(target, OpenMode::kRead))->sync());
    }
    if (error) return fail_errno(error.value(), "cannot keep " + quote(source));
  }
  return files.sync_folder(to);
}

// A name that is free in all of `folders`.
std::string name_for_keeping(FileSystem& files, const std::vector<std::string>& folders) {
  for (int number = 1;; ++number) {
    std::string name = fmt::format("/before-salvage-{}", number);
    if (std::ranges::none_of(folders, [&](const auto& at) { return !!files.info(at + name); }))
      return name;
  }
}

// `folders` are the store's and then the drives'.
Result<std::vector<std::string>> keep_store(FileSystem& files,
                                            const std::vector<std::string>& folders) {
  const std::string name = name_for_keeping(files, folders);
  std::vector<std::string> kept;
  for (const std::string& folder : folders) {
    const bool is_store = kept.empty();
    const std::string part = is_store ? kMetadataFolder : "groups";
    kept.push_back(folder + name);
    VDISK_TRY(keep_files(
        files, fmt::format("{}/{}", folder, part), fmt::format("{}/{}", kept.back(), part),
        [&](const std::string& file) { return is_store && !file.ends_with(".sst"); }));
  }
  return kept;
}

Status remove_marks(FileSystem& files, const std::vector<std::string>& folders) {
  for (const std::string& folder : folders) {
    Status removed = files.remove(folder + "/" + metastore::kMarkFile);
    if (!removed.is(Code::kNotFound)) VDISK_TRY(std::move(removed));
    VDISK_TRY(files.sync_folder(folder));
  }
  return {};
}

Status check_anything_left(FileSystem& files, const std::string& metadata) {
  for (const std::string& name : VDISK_TRY(contents_of(files, metadata))) {
    if ((name.ends_with(".sst") || name.ends_with(".log")) &&
        VDISK_TRY(files.info(fmt::format("{}/{}", metadata, name))).size > 0)
      return {};
  }
  return fail(Code::kCorrupt,
              "nothing is left of the metadata in {}; put any copy of it there and try again, or "
              "restore the disks from a backup into a new store",
              quote(metadata));
}

Status skip_used_ids(FileSystem& files, const std::string& metadata, const DriveList& drives) {
  std::vector<const extentstore::Drive*> all;
  for (const auto& drive : drives) all.push_back(drive.get());
  const auto store = VDISK_TRY(metastore::open_local_store(files, metadata, {}));
  vdiskmap::IdSource ids(*store);
  const uint64_t known = VDISK_TRY(ids.first_unreserved());
  const GroupId last = VDISK_TRY(find_last_group(all, known));
  return ids.skip_to(std::max(known, last.value) + kIdsSkippedBySalvage);
}

}  // namespace

Result<std::vector<std::string>> salvage_store(const std::string& path, bool force) {
  const auto files = make_posix_file_system();
  const StoreFolder folder = VDISK_TRY(StoreFolder::open(path, false));
  const std::string& at = folder.path();
  const StoreLabel label = VDISK_TRY(read_store_label(*files, at));
  const auto lock = folder.try_hold();
  if (lock.is(Code::kBusy))
    return fail(Code::kBusy, "store {} is in use; stop its server and mounts first", quote(at));
  if (!lock) return Failure(lock.error());
  if (label.cluster && !force) {
    return fail(Code::kRefused,
                "store {} is a cluster's node, and would vote without what it has lost, which can "
                "undo changes on all nodes; replace the node, or only if no node has a later "
                "store, add --force",
                quote(at));
  }

  const std::string metadata = at + "/" + kMetadataFolder;
  const Clock& clock = Clock::system();
  if (label.cluster) {
    const auto marks = VDISK_TRY(read_marks(*files, at, label));
    const auto db = metastore::ReplicaDb::open(*files, metadata, {.marks = marks});
    if (!db && !db.is(Code::kCorrupt)) return Failure(db.error());
  } else if (const auto node = Node::open(*files, clock, at, {}); !node.is(Code::kCorrupt)) {
    if (!node) return Failure(node.error());
    return std::vector<std::string>();
  }
  VDISK_TRY(check_anything_left(*files, metadata));

  DriveList drives;
  std::vector<std::string> folders{at};
  for (const DriveEntry& entry : label.drives) {
    folders.push_back(entry.folder.starts_with('/') ? entry.folder : at + "/" + entry.folder);
    drives.push_back(std::make_unique<extentstore::Drive>(
        *files, folders.back(), extentstore::DriveIdentity{label.store, label.node, entry.id}));
    // If this drive comes back with later data than the metadata knows, the store is refused again.
    if (!drives.back()->health()) folders.pop_back();
  }
  auto kept = VDISK_TRY(keep_store(*files, folders));
  VDISK_TRY(note_reconversion(*files, at));
  VDISK_TRY(metastore::RocksDb::salvage(*files, metadata));
  VDISK_TRY(
      label.cluster
          ? VDISK_TRY(metastore::ReplicaDb::open(*files, metadata, {}))->declare_latest(label.node)
          : skip_used_ids(*files, metadata, drives));
  if (label.cluster) VDISK_TRY(note_ids_to_skip(*files, at));
  VDISK_TRY(remove_marks(*files, folders));
  if (label.cluster) return kept;
  if (const auto node = Node::open(*files, clock, at, {}); !node)
    return fail_in(
        "the salvage did not help, and " + quote(kept[0]) + " has the metadata as it was",
        node.error());
  return kept;
}

}  // namespace vdisk::node
