#include "node/folder/store_label.h"

#include <algorithm>

#include "base/label_file.h"
#include "base/text.h"
#include "extentstore/drive.h"
#include "metastore/local_store.h"

namespace vdisk::node {
namespace {

constexpr LabelFormat kNewestLabel{"store", vdiskmap::kNewestVersion};
constexpr const char* kFirstDrive = "drive";
// make_store() creates this file first, and in the end renames it to the label.
constexpr const char* kUnfinished = "vdisk-store.unfinished";

std::string encode(const StoreLabel& store) {
  Label label;
  label.add_id("store", store.store.value);
  label.add_id("node", store.node.value);
  for (const DriveEntry& drive : store.drives) {
    label.add("drive", format_id(drive.id.value) + " " + drive.folder);
  }
  if (const auto& cluster = store.cluster) {
    label.add("cluster", cluster->name);
    label.add("address", cluster->address);
    label.add("tls", cluster->tls ? "on" : "off");
    for (const std::string& endpoint : cluster->etcd) label.add("etcd", endpoint);
    label.add("etcd-tls", cluster->etcd_tls ? "on" : "off");
    label.add("etcd-user", cluster->etcd_user);
  }
  return label.encode({kNewestLabel.kind, store.version});
}

std::optional<ClusterLabel> cluster_of(const Label& label) {
  const auto one = [&](std::string_view key) {
    const std::vector<std::string> all = label.all(key);
    return all.empty() ? "" : all.front();
  };
  if (label.all("etcd").empty()) return std::nullopt;
  return ClusterLabel{one("cluster"),    one("address"),           one("tls") != "off",
                      label.all("etcd"), one("etcd-tls") != "off", one("etcd-user")};
}

// Empties a folder of what an interrupted make_store() has left. It is not recursive on purpose, so
// that it fails on a drive that has extent groups.
Status remove_leftovers(FileSystem& files, const std::string& folder) {
  const auto names = VDISK_TRY(contents_of(files, folder));
  for (const std::string& name : names) VDISK_TRY(files.remove(fmt::format("{}/{}", folder, name)));
  return names.empty() ? Status() : files.sync_folder(folder);
}

}  // namespace

Result<StoreLabel> read_store_label(FileSystem& files, const std::string& folder) {
  if (const auto info = files.info(folder); info && !info->is_folder) {
    return fail(Code::kRefused, "{} is not a folder, so not a store; give another with --store",
                quote(folder));
  }
  // The folder is listed only once, since another process may be making the store just now.
  auto names = VDISK_TRY(contents_of(files, folder));
  std::erase(names, kHolderFile);  // The holder file is made before the store is.
  if (std::ranges::count(names, kStoreLabel) == 0) {
    if (names.empty() || std::ranges::count(names, kUnfinished) > 0) {
      return fail(Code::kNotFound,
                  "there is no store at {}; make one with 'vdisk create', or give another with "
                  "--store",
                  quote(folder));
    }
    return fail(Code::kRefused,
                "{} is not a vdisk store, and is not empty; give a store or an empty folder with "
                "--store",
                quote(folder));
  }
  const Label label = VDISK_TRY(Label::read(files, kNewestLabel, folder + "/" + kStoreLabel));
  StoreLabel store{{label.id("store")}, {label.id("node")}, {}, cluster_of(label), label.version()};
  for (const std::string& drive : label.all("drive")) {
    const size_t space = drive.find(' ');
    store.drives.push_back({{parse_id(drive.substr(0, space))}, drive.substr(space + 1)});
  }
  return store;
}

Status write_store_label(FileSystem& files, const std::string& folder, const StoreLabel& label) {
  const std::string path = folder + "/" + kStoreLabel;
  return replace_file(files, path, path + ".new", encode(label));
}

Status make_store(FileSystem& files, const std::string& folder, const NewStore& wanted) {
  const std::string unfinished = folder + "/" + kUnfinished;
  const std::string drive = folder + "/" + kFirstDrive;
  const std::string metadata = folder + "/" + kMetadataFolder;
  VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(files.open(unfinished, OpenMode::kOverwrite));
  VDISK_TRY(files.sync_folder(folder));
  VDISK_TRY(remove_leftovers(files, drive));
  VDISK_TRY(remove_leftovers(files, metadata));

  const StoreLabel label{wanted.cluster ? wanted.cluster : StoreId{random_id()},
                         {random_id()},
                         {{{random_id()}, kFirstDrive}},
                         {},
                         vdiskmap::version_of(wanted.format)};
  VDISK_TRY(
      extentstore::Drive::format(files, drive, {label.store, label.node, label.drives[0].id}));
  auto store = VDISK_TRY(metastore::open_local_store(files, metadata, {.create = true}));
  if (!wanted.cluster) VDISK_TRY(vdiskmap::StoreFormat(*store).advance(wanted.format));
  store.reset();
  return replace_file(files, folder + "/" + kStoreLabel, unfinished, encode(label));
}

}  // namespace vdisk::node
