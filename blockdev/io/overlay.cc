#include "blockdev/io/overlay.h"

namespace vdisk::blockdev {

void Overlay::put(const Piece& piece) {
  if (piece.count == 0) return;
  auto at = pieces_.upper_bound(piece.first.value);
  if (at != pieces_.end() && at->second.first < piece.first) {
    const Piece head = at->second.within(at->second.first, piece.first);
    at = std::next(pieces_.emplace_hint(at, piece.first.value, head));
  }
  while (at != pieces_.end() && at->second.end() <= piece.end()) at = pieces_.erase(at);
  if (at != pieces_.end() && at->second.first < piece.end()) {
    at->second = at->second.within(piece.end(), at->second.end());
  }

  Piece added = piece;
  if (at != pieces_.begin()) {
    if (Piece joined = std::prev(at)->second; joined.absorb(piece)) {
      added = joined;
      at = pieces_.erase(std::prev(at));
    }
  }
  pieces_.emplace_hint(at, added.end().value, added);
}

void Overlay::put_records(GroupId group, RecordNo first,
                          std::span<const extentstore::RecordLabel> labels) {
  Piece pending;
  for (size_t i = 0; i < labels.size(); ++i) {
    Piece next{{labels[i].address}, labels[i].count, {}, {}};
    if (labels[i].kind == extentstore::RecordKind::kData) next = {next.first, 1, group, first + i};
    if (!pending.absorb(next)) put(std::exchange(pending, next));
  }
  put(pending);
}

void Overlay::put_all(const Overlay& later) {
  later.visit_all([&](const Piece& piece) { put(piece); });
}

}  // namespace vdisk::blockdev
