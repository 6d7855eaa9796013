// Copies extents into new groups for gc, and compresses them if asked to.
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

// It changes no extent's record. finish() returns the changed records, for the caller to commit.
class ExtentCopier {
 public:
  struct Moved {
    vdiskmap::ExtentId id;
    vdiskmap::StoredExtent changed;
  };

  ExtentCopier(GroupStore& groups, const GcLease& lease) : groups_(groups), lease_(lease) {}

  // Estimates from a sample how many bytes compressing those blocks of the extent would save.
  // Returns zero if the saving is too small to be worth slower reads.
  uint64_t estimate_saving(const vdiskmap::Extent& extent, const vdiskmap::BlockSet& blocks);

  // Copies one extent. The caller has set `extent.stored` to the blocks to keep, and `data` holds
  // those blocks. After an error this object must not be used again.
  Status add(vdiskmap::ExtentId id, vdiskmap::StoredExtent extent, std::string_view data,
             bool compress);
  // How many bytes have been added since the last finish().
  uint64_t bytes() const { return bytes_; }
  // Seals the new groups, so the extents that it returns are durable in their new places.
  Result<std::vector<Moved>> finish();

  // Applies to the extents that are added from now on. It lets gc keep data in the page cache if it
  // was there before the move.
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
