#include "fuse/folder.h"

#include <set>

namespace vdisk::fuse {
namespace {

using blockdev::Info;
using node::Control;

// Nothing records when a disk was last written. Tools that compare times must not take a disk for
// unchanged, so its modification time is always the present.
Attributes attributes_of(uint64_t inode, mode_t mode, const Clock& clock) {
  Attributes attributes{};
  attributes.st_ino = inode;
  attributes.st_mode = mode;
  attributes.st_nlink = S_ISDIR(mode) ? 2 : 1;
  attributes.st_uid = ::geteuid();
  attributes.st_gid = ::getegid();
  attributes.st_blksize = kBlockSize;
  attributes.st_atime = attributes.st_mtime = attributes.st_ctime = clock.unix_seconds();
  return attributes;
}

Attributes attributes_of(const Info& info, const Clock& clock) {
  const bool is_snapshot = !info.id.snapshot.empty();
  const mode_t mode = is_snapshot || info.settings.read_only ? 0400 : 0600;
  Attributes attributes = attributes_of(inode_of(info.id), S_IFREG | mode, clock);
  attributes.st_size = static_cast<off_t>(info.size);
  attributes.st_blocks = static_cast<blkcnt_t>((info.allocated + 511) / 512);
  if (is_snapshot) attributes.st_mtime = attributes.st_ctime = info.created;
  return attributes;
}

}  // namespace

Result<Info> Folder::stat(const blockdev::Target& target) {
  return link_.call([&](Control& control) { return control.stat(target); });
}

Result<Attributes> Folder::look_up(const std::string& name) {
  if (!vdiskmap::Ref::parse(name)) return fail(Code::kNotFound, "there is no such file");
  const Info info = VDISK_TRY(stat(name));
  inodes_.note_lookup(info.id);
  return attributes_of(info, clock_);
}

Result<Attributes> Folder::attributes(uint64_t inode) {
  if (inode == kRootInode) return attributes_of(inode, S_IFDIR | 0700, clock_);
  const blockdev::ImageId id = VDISK_TRY(inodes_.find(inode));
  const Info info = VDISK_TRY(stat(id));
  return attributes_of(info, clock_);
}

Result<std::vector<FolderEntry>> Folder::entries() {
  const auto disks = VDISK_TRY(link_.call([](Control& control) { return control.list(); }));
  std::vector<FolderEntry> all{{".", kRootInode, S_IFDIR}, {"..", kRootInode, S_IFDIR}};
  for (const Info& disk : disks) {
    all.push_back({disk.name, inode_of(disk.id)});
    for (const Info& snapshot : disk.snapshots)
      all.push_back({snapshot.name, inode_of(snapshot.id)});
  }
  return all;
}

Status Folder::grow(uint64_t inode, uint64_t size) {
  const blockdev::ImageId id = VDISK_TRY(inodes_.find(inode));
  if (!id.snapshot.empty()) return fail(Code::kReadOnly, "a snapshot is read-only");
  return link_.call([&](Control& control) -> Status {
    const Info info = VDISK_TRY(control.stat(id));
    return size == info.size ? Status() : control.resize(info.name, size, false);
  });
}

Result<Space> Folder::space() {
  const auto status = VDISK_TRY(link_.call([](Control& control) { return control.status(); }));
  Space total{};
  total.f_bsize = total.f_frsize = kBlockSize;
  total.f_files = status.disks.value_or(0);
  total.f_namemax = 2 * vdiskmap::kMaxNameLength + 1;
  std::set<dev_t> counted;
  for (const node::DriveStatus& drive : status.drives) {
    Attributes folder{};
    Space space{};
    if (!drive.problem.empty() || ::stat(drive.folder.c_str(), &folder) != 0 ||
        ::statvfs(drive.folder.c_str(), &space) != 0 || !counted.insert(folder.st_dev).second) {
      continue;
    }
    total.f_blocks += space.f_blocks * space.f_frsize / kBlockSize;
    total.f_bfree = total.f_bavail += space.f_bavail * space.f_frsize / kBlockSize;
  }
  return total;
}

}  // namespace vdisk::fuse
