#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/lru_cache.h"
#include "blockdev/options.h"
#include "extentstore/drives.h"
#include "extentstore/group_reader.h"
#include "extentstore/group_writer.h"
#include "extentstore/packed_writer.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

// Extent groups by id: keeps the group map and the drives in step. Thread-safe.
//
// Invariants:
// - A group is in the map from before it is on a drive until after it has left it.
// - Its content is durable before the map says that it is sealed.
// - Each drive keeps room for the metadata, beyond that for gc to copy one group, and
//   beyond that for trims.
class Groups {
 public:
  // What room is wanted for. Each may go on where the one before has to stop.
  enum class Claim : uint8_t { kData, kTrim, kCopy };

  // How much may be appended on the strength of one look at the free space.
  static constexpr uint64_t kRecordsPerLook = 256;
  static constexpr uint64_t kBytesPerLook = kRecordsPerLook * extentstore::kRecordSize;

  Groups(vdiskmap::GroupMap& map, extentstore::Drives& drives, NodeId node, const Options& options);

  // The size at which a group is full.
  uint64_t group_records();
  uint64_t group_bytes() { return extentstore::offset_of({group_records()}); }
  // kNoSpace unless the drive can take that many bytes more.
  Status check_room(DriveId drive, uint64_t bytes, Claim claim);
  // On the drive that has the most.
  uint64_t room_for(Claim claim);

  Result<std::shared_ptr<extentstore::GroupWriter>> create(extentstore::GroupOrigin origin,
                                                           Claim claim);
  Result<std::unique_ptr<extentstore::PackedWriter>> create_packed();
  Status seal(extentstore::GroupWriter& writer);
  Status seal(extentstore::PackedWriter& writer);
  // Seals a group whose writer has gone, if it is open, and lists its records from `from` on.
  Result<std::vector<extentstore::RecordLabel>> recover(GroupId id, RecordNo from);
  // Nothing may refer to it, or be reading it.
  Status remove(GroupId id, const vdiskmap::GroupRecord& record);

  Result<std::shared_ptr<const extentstore::GroupReader>> reader(GroupId id);
  Result<uint64_t> bytes(GroupId id, const vdiskmap::GroupRecord& record);
  Status check_header(GroupId id, const vdiskmap::GroupRecord& record);
  // The files among the groups that the map does not have.
  Result<std::vector<std::string>> stray_files();

 private:
  uint64_t room_on(const FileSystemSpace& space, Claim claim);
  Result<std::pair<extentstore::GroupFile, DriveId>> create_file(extentstore::GroupOrigin origin,
                                                                 extentstore::Encoding encoding,
                                                                 Claim claim);
  Result<const extentstore::Drive*> drive_of(GroupId id, const vdiskmap::GroupRecord& record);
  Result<extentstore::GroupFile> open(GroupId id, const vdiskmap::GroupRecord& record,
                                      OpenMode mode);

  vdiskmap::GroupMap& map_;
  extentstore::Drives& drives_;
  const NodeId node_;
  const uint64_t most_group_records_;
  LruCache<GroupId, std::shared_ptr<const extentstore::GroupReader>> readers_;
};

}  // namespace vdisk::blockdev
