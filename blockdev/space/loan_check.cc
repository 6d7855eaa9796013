#include "blockdev/space/loan_check.h"

namespace vdisk::blockdev {

using vdiskmap::BlockSet;
using vdiskmap::ExtentId;
using vdiskmap::Loan;
using vdiskmap::StoredExtent;

Result<LoanFindings> check_loans(vdiskmap::Maps& maps, const vdiskmap::ExtentsById& sources,
                                 const BlocksByExtent& also_unmapped) {
  const auto borrowed_from = [&](ExtentId source, ExtentId id, const StoredExtent& duplicate) {
    BlockSet mapped = duplicate.still_mapped();
    if (const auto gone = also_unmapped.find(id); gone != also_unmapped.end())
      mapped &= ~gone->second;
    BlockSet borrowed;
    for (const vdiskmap::DedupRef& ref : duplicate.extent.dedup_refs) {
      if (ref.source != source) continue;
      borrowed |= (mapped & vdiskmap::block_range(ref.index, ref.count)) >> ref.index
                                                                                << ref.source_index;
    }
    return borrowed;
  };
  LoanFindings findings;
  std::vector<ExtentId> unexplained;
  for (const auto& [id, source] : sources) {
    // An extent that refers to itself has no loan for that.
    findings.lent[id] = source.use.lent & borrowed_from(id, id, source);
    if (findings.lent[id] != source.use.lent) unexplained.push_back(id);
  }
  const auto visit = [&](ExtentId source, std::span<const Loan> loans) -> Result<bool> {
    std::vector<ExtentId> ids;
    for (const Loan& loan : loans) ids.push_back(loan.duplicate);
    const auto duplicates = VDISK_TRY(maps.extents.fetch_all(ids));
    const BlockSet& claimed = sources.at(source).use.lent;
    for (const Loan& loan : loans) {
      const auto found = duplicates.find(loan.duplicate);
      const BlockSet borrowed =
          found != duplicates.end() ? borrowed_from(source, found->first, found->second) : 0;
      findings.lent[source] |= borrowed & claimed;
      if (borrowed.none()) findings.ended.push_back(loan);
      if (found != duplicates.end() && !found->second.extent.deduped)
        findings.undecided.insert(*found);
    }
    return findings.lent[source] != claimed;
  };
  VDISK_TRY(maps.loans.for_each_of(unexplained, visit));
  return findings;
}

void mark_unmapped(StoredExtent& stored, const BlockSet& blocks) {
  const BlockSet newly = blocks & stored.still_mapped();
  stored.use.unmapped |= newly;
  if (stored.use.is_source) stored.use.lent |= newly & stored.extent.own();
}

std::vector<ExtentId> sources_of(const vdiskmap::Extent& duplicate, const BlockSet& blocks) {
  std::vector<ExtentId> sources;
  for (const vdiskmap::DedupRef& ref : duplicate.dedup_refs) {
    if ((blocks & vdiskmap::block_range(ref.index, ref.count)).any()) sources.push_back(ref.source);
  }
  return sources;
}

}  // namespace vdisk::blockdev
