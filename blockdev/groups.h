#pragma once

#include <memory>
#include <vector>

#include "base/lru_cache.h"
#include "blockdev/options.h"
#include "extentstore/drives.h"
#include "extentstore/group_reader.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

// Extent groups by id: keeps the group map and the drives in step. Thread-safe.
//
// Invariants:
// - A group is in the map before it is on a drive.
// - Its records are durable before the map says that it is sealed.
class Groups {
 public:
  Groups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node, const Options& options);

  // How many records a journal may append on the strength of one look at the free space.
  static constexpr uint64_t kRecordsPerLook = 256;

  Result<std::shared_ptr<extentstore::GroupWriter>> create(vdiskmap::DiskId author,
                                                           vdiskmap::Epoch epoch,
                                                           uint64_t sequence);
  // kNoSpace unless the group's drive can take `records` more and still keep its reserve.
  Status check_room(const extentstore::GroupWriter& writer, uint64_t records);
  Status seal(extentstore::GroupWriter& writer);
  // Seals a group whose writer has gone, if it is open, and lists its records from `from` on.
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from);

  Result<std::shared_ptr<const extentstore::GroupReader>> reader(GroupId id);

 private:
  Status check_room(const extentstore::Drive& drive, uint64_t records) const;
  Result<extentstore::GroupFile> open(GroupId id, const vdiskmap::GroupRecord& record,
                                      OpenMode mode);

  vdiskmap::GroupMap& map_;
  extentstore::Drives& drives_;
  const NodeId node_;
  const uint64_t group_bytes_;
  const uint64_t reserve_;
  LruCache<GroupId, std::shared_ptr<const extentstore::GroupReader>> readers_;
};

}  // namespace vdisk::blockdev
