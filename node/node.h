// A store, wired together. It starts no thread of its own and takes no lock: see Holder.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "blockdev/disks.h"
#include "blockdev/space/space.h"
#include "metastore/options.h"
#include "node/status.h"
#include "node/store_folder.h"

namespace vdisk::node {

struct Options {
  bool create = false;  // Make the store if its folder is absent or empty.
  size_t map_cache_bytes = 64 * kMiB;
  bool keep_reserve = true;
  metastore::Options metastore;
  blockdev::Options blockdev;
  Log log = [](std::string_view) {};
};

// Thread-safe.
class Node {
 public:
  static constexpr size_t kMaxDrives = 64;

  // `folder` is absolute. `files` and `clock` must outlive the node.
  static Result<std::unique_ptr<Node>> open(FileSystem& files, const Clock& clock,
                                            const std::string& folder, const Options& options);

  blockdev::Disks& disks() { return disks_; }
  vdiskmap::Maps& maps() { return maps_; }
  blockdev::Space& space() { return space_; }

  // `folder` is absolute, and absent or empty.
  Status add_drive(const std::string& folder);
  // Leaves `serving` and `pid` to the caller.
  StoreStatus status();
  // As Space::usage, with the metadata and the reserve.
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace);

 private:
  Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
       std::unique_ptr<metastore::Store> metastore, const Options& options);
  void open_drive(const DriveEntry& drive);

  FileSystem& files_;
  const std::string folder_;
  std::mutex label_mutex_;
  StoreLabel label_;
  const std::unique_ptr<metastore::Store> metastore_;
  vdiskmap::Maps maps_;
  extentstore::Drives drives_;
  blockdev::Groups groups_;
  blockdev::Holds holds_;
  blockdev::Budget budget_;
  blockdev::Disks disks_;
  blockdev::Space space_{disks_};
};

}  // namespace vdisk::node
