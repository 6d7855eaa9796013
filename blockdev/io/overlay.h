#pragma once

#include <absl/container/btree_map.h>

#include <span>

#include "blockdev/io/piece.h"
#include "extentstore/group_format.h"

namespace vdisk::blockdev {

// An in-memory index of part of a journal. For each block that those records touched, it says where
// the latest version lies, or that the block is zero. It is not thread-safe.
class Overlay {
 public:
  void put(const Piece& piece);
  // Applies the journal records that start at `first`.
  void put_records(GroupId group, RecordNo first, std::span<const extentstore::RecordLabel> labels);
  // Applies all of a later overlay.
  void put_all(const Overlay& later);

  bool empty() const { return pieces_.empty(); }

  // Visits the pieces within [from, to) in order, until `visit` returns false.
  template <typename Visit>
  void visit(BlockNo from, BlockNo to, const Visit& visit) const {
    for (auto at = pieces_.upper_bound(from.value); at != pieces_.end(); ++at) {
      if (at->second.first >= to || !visit(at->second.within(from, to))) return;
    }
  }

  template <typename Visit>
  void visit_all(const Visit& visit) const {
    for (const auto& [end, piece] : pieces_) visit(piece);
  }

 private:
  absl::btree_map<uint64_t, Piece> pieces_;  // Keyed by their ends. No two overlap.
};

}  // namespace vdisk::blockdev
