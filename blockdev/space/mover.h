#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "blockdev/io/gc_coordinator.h"
#include "blockdev/io/group_store.h"
#include "extentstore/slice.h"
#include "vdiskmap/extent_map.h"

namespace vdisk::blockdev {

// Copies extents into new groups. It changes no extent's record: those that it returns from
// finish() are durable in their new places, for the caller to commit.
class Mover {
 public:
  struct Moved {
    vdiskmap::ExtentId id;
    vdiskmap::StoredExtent changed;
  };

  Mover(GroupStore& groups, const GcLease& lease) : groups_(groups), lease_(lease) {}

  // How many bytes compressing those blocks of the extent would save, judged by a sample; zero if
  // too few to be worth slower reads.
  uint64_t estimate_saving(const vdiskmap::Extent& extent, const vdiskmap::BlockSet& blocks);

  // `data` is the blocks of `extent.stored`, which the caller has set to those to keep. After an
  // error, drop the mover.
  Status add(vdiskmap::ExtentId id, vdiskmap::StoredExtent extent, std::string_view data,
             bool compress);
  // Since the last finish().
  uint64_t bytes() const { return bytes_; }
  Result<std::vector<Moved>> finish();

  // For what is added from now on, so that data is in the page cache if it was before.
  void set_caching(extentstore::Caching caching) { caching_ = caching; }

 private:
  Status add_plain(vdiskmap::ExtentId id, vdiskmap::Extent& extent, std::string_view data);
  Status add_packed(vdiskmap::Extent& extent, std::vector<std::string>& slices);

  GroupStore& groups_;
  const GcLease& lease_;
  extentstore::SlicePacker packer_;
  std::shared_ptr<OpenGroup> plain_;
  std::unique_ptr<extentstore::PackedWriter> packed_;
  std::vector<Moved> moved_;
  extentstore::Caching caching_ = extentstore::Caching::kKeep;
  uint64_t bytes_ = 0;
};

}  // namespace vdisk::blockdev
