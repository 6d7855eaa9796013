// Works out an extent group's GroupUsage from its extents.
#pragma once

#include "base/fields.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// One in so many of a group's bytes must be garbage for it to be worth emptying at all.
inline constexpr uint64_t kThoroughShare = 32;

// The bytes that those of the extent's stored blocks take in its group. For a compressed extent it
// is an estimate.
uint64_t bytes_of_blocks(const vdiskmap::Extent& extent, const vdiskmap::BlockSet& blocks);
// The garbage in a group of that size, whose needed blocks take `needed_bytes`.
uint64_t garbage_in(uint64_t bytes, uint64_t needed_bytes);
inline uint64_t garbage_in(const vdiskmap::GroupUsage& usage) {
  return garbage_in(usage.bytes, usage.needed_bytes);
}

// By how much a group's figures fall.
struct UsageDrop {
  uint64_t mapped_blocks = 0;
  uint64_t needed_blocks = 0;
  uint64_t needed_bytes = 0;
  uint64_t data_bytes = 0;

  // Adds what an extent no longer uses, once its ExtentUse has changed from `before`.
  void add(const vdiskmap::StoredExtent& before, const vdiskmap::StoredExtent& after);
  void apply_to(vdiskmap::GroupUsage& usage) const;
};

// The key is none for the extents that are in no group.
using UsageDrops = std::map<GroupId, UsageDrop>;

struct GroupContent {
  vdiskmap::ExtentsById extents;  // Those that name the group.
  vdiskmap::GroupUsage usage;     // All but its `bytes`. A stamp is either kPending or kDone.
  size_t missing = 0;             // How many of the extents that its index lists are gone.
};

Result<GroupContent> read_group_content(vdiskmap::Maps& maps, GroupId group);

// What a change of extents has done to the store's figures. A node that reaps for another sends it
// back.
struct UsageChanges {
  struct OfGroup {
    GroupId group;
    vdiskmap::GroupUsage before;
    vdiskmap::GroupUsage after;
  };
  std::vector<OfGroup> groups;
  uint64_t groupless_unmapped = 0;  // Blocks; see SpaceTotals::groupless_blocks.
  uint64_t deduped_removed = 0;     // Extents, which may have entries in the fingerprint index.
  bool is_incomplete = false;       // After a failure, more may have changed than is listed.
};

}  // namespace vdisk::blockdev

namespace vdisk::inline base {

VDISK_FIELDS(vdiskmap::GroupUsage, it.bytes, it.mapped_blocks, it.needed_blocks, it.needed_bytes,
             it.data_bytes, it.dedup_stamp, it.compression_stamp, it.extents, it.has_lost_extents);
VDISK_FIELDS(blockdev::UsageChanges::OfGroup, it.group, it.before, it.after);
VDISK_FIELDS(blockdev::UsageChanges, it.groups, it.groupless_unmapped, it.deduped_removed,
             it.is_incomplete);

}  // namespace vdisk::inline base
