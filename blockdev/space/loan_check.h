// Finds out which of a dedup source's unmapped blocks a duplicate still needs.
#pragma once

#include "blockdev/space/dead_walk.h"

namespace vdisk::blockdev {

struct LoanFindings {
  // For each source, those blocks of its ExtentUse::lent that a mapped block refers to.
  BlocksByExtent lent;
  // The loans that were seen to be of no use, since their duplicates refer to no such source.
  std::vector<vdiskmap::Loan> ended;
  // The duplicates of `ended` that dedup has not committed yet. It may be about to, so the findings
  // hold only once the versions of these extents have been raised.
  vdiskmap::ExtentsById undecided;
};

// `sources` were read before the call. It stops reading a source's loans once it has found a use
// for each lent block. The blocks in `also_unmapped` count as unmapped.
Result<LoanFindings> check_loans(vdiskmap::Maps& maps, const vdiskmap::ExtentsById& sources,
                                 const BlocksByExtent& also_unmapped = {});

// Marks those blocks of the extent as unmapped. If it is a source, they count as lent until a check
// of its loans says otherwise.
void mark_unmapped(vdiskmap::StoredExtent& stored, const vdiskmap::BlockSet& blocks);

// The sources that the references of those blocks name.
std::vector<vdiskmap::ExtentId> sources_of(const vdiskmap::Extent& duplicate,
                                           const vdiskmap::BlockSet& blocks);

}  // namespace vdisk::blockdev
