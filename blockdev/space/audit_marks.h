// What an audit has seen so far. It is kept in the metastore, so that the audit needs little memory
// and goes on after a restart. The ids are divided into pages, each of which fits in memory, and
// each key holds some ids of one page.
//
// Each key also names the step that wrote it. It counts only once that step has saved its progress,
// since a node that has lost the GcLease may list ids long after the audit has moved on.
#pragma once

#include <map>
#include <set>

#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// The key is the id of an extent or of a map node. A map node has no blocks.
using BlocksById = std::map<uint64_t, vdiskmap::BlockSet>;

class AuditMarks {
 public:
  enum class Kind : uint8_t {
    kListedExtents,  // They existed when the audit began.
    kListedNodes,
    kReached,  // Some root reaches them.
  };
  struct Page {
    std::array<BlocksById, 3> by_kind;
    uint64_t keys = 0;

    const BlocksById& of(Kind kind) const { return by_kind.at(static_cast<size_t>(kind)); }
  };

  // `step` is an id that no other step has.
  AuditMarks(vdiskmap::Maps& maps, uint64_t step) : maps_(maps), step_(step) {}

  // Adds the ids to a page once `batch` is flushed, and returns how many keys that takes.
  Result<uint64_t> add(uint64_t page, Kind kind, BlocksById::const_iterator first,
                       BlocksById::const_iterator end, vdiskmap::Batch& batch);
  // Leaves out the keys of all but those steps.
  Result<Page> read(uint64_t page, const std::set<uint64_t>& steps);
  Status remove(uint64_t page);
  Status remove_all();

 private:
  Status remove_keys(std::string_view prefix);

  vdiskmap::Maps& maps_;
  const uint64_t step_;
};

}  // namespace vdisk::blockdev
