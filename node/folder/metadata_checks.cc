#include "node/folder/metadata_checks.h"

#include <algorithm>

#include "base/text.h"
#include "vdiskmap/keys.h"

namespace vdisk::node {
namespace {

constexpr const char* kSkipIdsNote = "/skip-ids";

}  // namespace

Result<std::shared_ptr<metastore::HistoryMarks>> read_marks(FileSystem& files,
                                                            const std::string& folder,
                                                            const StoreLabel& label) {
  std::vector<std::string> drives;
  for (const DriveEntry& drive : label.drives) {
    if (drive.folder.starts_with('/')) drives.push_back(drive.folder);
  }
  return metastore::HistoryMarks::read(files, label.node, folder, drives);
}

Result<GroupId> find_last_group(std::span<const extentstore::Drive* const> drives, uint64_t from) {
  GroupId last;
  for (const extentstore::Drive* drive : drives) {
    const auto groups = drive->list_group_ids();
    if (groups.is(Code::kExhausted)) return Failure(groups.error());
    if (!groups) continue;
    for (auto id = groups->rbegin(); id != groups->rend() && id->value >= from && *id > last;
         ++id) {
      // Only a header proves that the file is this store's group of that id.
      if (drive->check_group(*id)) last = *id;
    }
  }
  return last;
}

Status check_against_drives(vdiskmap::Maps& maps, std::span<const extentstore::Drive* const> drives,
                            NodeId node) {
  // One group is enough to tell whose metadata this is. Damage to a key is no evidence either way,
  // and must not lock the user out of the rest of the metadata.
  const auto first = maps.store.scan(vdiskmap::keys::kGroups, "", 1);
  if (!first && !first.is(Code::kCorrupt)) return Failure(first.error());
  for (const metastore::Entry& entry : first.value_or(std::vector<metastore::Entry>())) {
    const auto group = maps.groups.get({vdiskmap::keys::id_in(entry.key)});
    if (group && std::ranges::count(group->replicas, node, &vdiskmap::Replica::node) == 0) {
      return fail(Code::kRefused,
                  "its metadata belongs to another store; put back this store's own");
    }
  }
  // An id is reserved, durably, before any file gets it. So a group with an id that is not reserved
  // proves that the metadata has lost changes.
  auto unreserved = maps.ids.first_unreserved();
  // With a damaged counter no id is issued, so none can be issued twice.
  if (unreserved.is(Code::kCorrupt)) return {};
  const GroupId unknown = VDISK_TRY(find_last_group(drives, VDISK_TRY(std::move(unreserved))));
  if (!unknown) return {};
  return fail(
      Code::kCorrupt,
      "its metadata is older than its drives, which have the later extent group {}: "
      "committed changes are missing, so its log was lost or damaged, or it was rolled back "
      "to an old copy",
      format_id(unknown.value));
}

Status note_ids_to_skip(FileSystem& files, const std::string& folder) {
  VDISK_TRY(files.open(folder + kSkipIdsNote, OpenMode::kOverwrite));
  return files.sync_folder(folder);
}

Status skip_ids_if_noted(FileSystem& files, const std::string& folder, vdiskmap::IdSource& ids) {
  if (!files.info(folder + kSkipIdsNote)) return {};
  VDISK_TRY(ids.skip_to(VDISK_TRY(ids.first_unreserved()) + kIdsSkippedBySalvage));
  // If the note stays, the next start skips more ids, which is harmless.
  best_effort(files.remove(folder + kSkipIdsNote));
  return {};
}

Failure cannot_open(const std::string& folder, const StoreLabel& label, const Error& cause) {
  const char* advice = "";
  if (cause.code == Code::kCorrupt && cause.message.find("'vdisk ") == std::string::npos) {
    advice = label.cluster
                 ? "; move the store aside and use 'vdisk cluster join --replace' on a new one, or "
                   "if no other node has the data, see 'vdisk salvage --help'"
                 : "; put back the latest metadata, or run 'vdisk salvage', which opens what is "
                   "left and deletes nothing";
  }
  return fail(cause.code, "cannot open store {}: {}{}", quote(folder), cause.message, advice);
}

}  // namespace vdisk::node
