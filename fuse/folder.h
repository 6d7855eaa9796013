// Shows the store's catalog as one flat folder, with a file for each DISK and DISK@SNAP. Nothing is
// cached, so the effect of a vdisk command shows at once.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <string>
#include <vector>

#include "base/clock.h"
#include "fuse/inodes.h"
#include "node/control/link.h"

namespace vdisk::fuse {

using Attributes = struct stat;
using Space = struct statvfs;

struct FolderEntry {
  std::string name;
  uint64_t inode = 0;
  mode_t type = S_IFREG;
};

// Thread-safe.
class Folder {
 public:
  explicit Folder(node::Link& link, const Clock& clock = Clock::system())
      : link_(link), clock_(clock) {}

  Inodes& inodes() { return inodes_; }

  // Finds a file by name, and adds one to its lookup count in inodes().
  Result<Attributes> look_up(const std::string& name);
  Result<Attributes> attributes(uint64_t inode);
  Result<std::vector<FolderEntry>> entries();
  // Grows a disk to `size`. It fails with kRefused if that would shrink the disk.
  Status grow(uint64_t inode, uint64_t size);
  // Returns the size and free space of the file systems that hold this node's working drives. A
  // file system with several drives counts once.
  Result<Space> space();

 private:
  Result<blockdev::Info> stat(const blockdev::Target& target);

  node::Link& link_;
  const Clock& clock_;
  Inodes inodes_;
};

}  // namespace vdisk::fuse
