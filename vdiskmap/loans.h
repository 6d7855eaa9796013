// Leads from the source of dedup references to the duplicates that may have them. A loan is a key
// of the two extents' ids, and only says where to look: the duplicate's own record says which
// blocks it borrows, if any.
//
// Invariant, in format 2: a loan is written before the duplicate's references are, and is removed
// only once no mapped block of the duplicate refers to the source, or ever can.
#pragma once

#include <functional>
#include <span>

#include "metastore/store.h"
#include "vdiskmap/types.h"

namespace vdisk::vdiskmap {

struct Loan {
  ExtentId source;
  ExtentId duplicate;
  metastore::Version version = {};
};

// Thread-safe.
class Loans {
 public:
  explicit Loans(metastore::Store& store) : store_(store) {}

  // Writes each loan, even one that exists. That raises its version, so that anyone who has just
  // judged it unused fails to remove it. Fails with kConflict if one was changed meanwhile.
  Status add(std::span<const Loan> loans);

  // Visits the loans of `sources`, which are in order, a few at a time. `visit` returns false to
  // skip the other loans of the same source. Sources with neighbouring ids share a scan.
  using Visit = std::function<Result<bool>(ExtentId source, std::span<const Loan> some)>;
  Status for_each_of(std::span<const ExtentId> sources, const Visit& visit);

  // Removes the loans if they are unchanged since a visit, and ignores the others.
  Status remove(std::span<const Loan> loans);
  // Removes the loans at whatever version they have. Their duplicates map no borrowed block.
  Status remove_ended(std::span<const Loan> loans);

 private:
  // Returns each loan's version, or none if it is absent.
  Result<std::vector<std::optional<metastore::Version>>> versions_of(std::span<const Loan> loans);

  metastore::Store& store_;
};

}  // namespace vdisk::vdiskmap
