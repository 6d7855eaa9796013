// What an audit has seen so far. It is kept in the metastore, so that the audit needs little memory
// and goes on after a restart. The ids are divided into pages, each of which fits in memory, and
// each key holds some ids of one page.
#pragma once

#include <map>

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

  explicit AuditMarks(vdiskmap::Maps& maps) : maps_(maps) {}

  // Adds the ids to a page once `batch` is flushed, and returns how many keys that takes.
  Result<uint64_t> add(uint64_t page, Kind kind, BlocksById::const_iterator first,
                       BlocksById::const_iterator end, vdiskmap::Batch& batch);
  Result<Page> read(uint64_t page);
  Status remove(uint64_t page);
  Status remove_all();

 private:
  Status remove_keys(std::string_view prefix);

  vdiskmap::Maps& maps_;
};

}  // namespace vdisk::blockdev
