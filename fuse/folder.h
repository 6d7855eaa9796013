// The catalog, as one flat folder. Nothing is cached, so a command shows at once.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include <string>
#include <vector>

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
  explicit Folder(node::Link& link) : link_(link) {}

  Inodes& inodes() { return inodes_; }

  // Counts as a lookup.
  Result<Attributes> look_up(const std::string& name);
  Result<Attributes> attributes(uint64_t inode);
  Result<std::vector<FolderEntry>> entries();
  // kRefused rather than shrink.
  Status grow(uint64_t inode, uint64_t size);
  // That of the drives.
  Result<Space> space();

 private:
  Result<blockdev::Info> stat(const blockdev::Target& target);

  node::Link& link_;
  Inodes inodes_;
};

}  // namespace vdisk::fuse
