// Stores which blocks of extents have gone out of use, and lowers their groups' figures to match.
// Each step may be repeated, so a caller that has crashed simply makes the same call again.
//
// Invariants:
// - ExtentUse::unmapped only grows, and a source's block stays lent until check_loans has found no
//   use for it, with the source unchanged since before that check.
// - A group is in the RecountQueue from before its extents change until its figures have.
// - An extent is removed only after the sources that it referred to have been checked.
#pragma once

#include <set>

#include "blockdev/space/dead_walk.h"
#include "blockdev/space/group_usage.h"

namespace vdisk::blockdev {

// Several nodes may each use one at the same time.
class ExtentUpdater {
 public:
  // It adds what it does to `changes`.
  ExtentUpdater(vdiskmap::Maps& maps, UsageChanges& changes) : maps_(maps), changes_(changes) {}

  // No map names those blocks any more. An extent that is then unused stays in the map for as long
  // as it names a group, so that a group whose extents have been lost does not pass for empty.
  Status unmap(const BlocksByExtent& dead);
  // Removes those of the extents that have no mapped and no lent block. The caller counts their
  // groups again.
  Status remove_unused(const std::vector<vdiskmap::ExtentId>& ids);

 private:
  using ExtentIds = std::set<vdiskmap::ExtentId>;

  // Each of `changed` was read as the one in `before`. Returns those that had changed meanwhile.
  Result<std::vector<vdiskmap::ExtentId>> store(const vdiskmap::ExtentsById& before,
                                                const vdiskmap::ExtentsById& changed);
  Status settle(ExtentIds sources, const ExtentIds& to_remove);
  Status settle_sources(std::vector<vdiskmap::ExtentId> ids);
  Status remove(const vdiskmap::ExtentsById& unused);

  vdiskmap::Maps& maps_;
  UsageChanges& changes_;
};

}  // namespace vdisk::blockdev
