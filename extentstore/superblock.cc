#include "extentstore/superblock.h"

#include "base/label_file.h"

namespace vdisk::extentstore {
namespace {

constexpr LabelFormat kSuperblockFormat{"drive", 1};

}  // namespace

Result<DriveIdentity> read_superblock(FileSystem& files, const std::string& folder) {
  const Label label =
      VDISK_TRY(Label::read(files, kSuperblockFormat, folder + "/" + kSuperblockFile));
  return DriveIdentity{{label.id("store")}, {label.id("node")}, {label.id("drive")}};
}

Status write_superblock(FileSystem& files, const std::string& folder, DriveIdentity identity) {
  Label label;
  label.add_id("store", identity.store.value);
  label.add_id("node", identity.node.value);
  label.add_id("drive", identity.drive.value);
  return replace_file(files, folder + "/" + kSuperblockFile, folder + "/" + kNewSuperblockFile,
                      label.encode(kSuperblockFormat));
}

}  // namespace vdisk::extentstore
