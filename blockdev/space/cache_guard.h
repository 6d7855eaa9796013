#pragma once

#include <memory>

#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

// Keeps a pass from pushing the clients' data out of the page cache: a group that was not cached
// when the pass came to it is dropped again when the pass moves on.
class CacheGuard {
 public:
  explicit CacheGuard(GroupStore& groups) : groups_(groups) {}
  CacheGuard(const CacheGuard&) = delete;
  ~CacheGuard() { leave(); }

  // Within a Step, for a group that an extent read in that Step names. With `afresh`, the reads
  // that follow come from the drive even if it was cached.
  void enter(const ReadGuard& guard, GroupId group, bool afresh = false) {
    if (!group || group == group_) return;
    leave();
    group_ = group;
    const auto reader = groups_.reader(guard, group);
    if (!reader) return;
    if (!(*reader)->seems_cached()) cold_ = *reader;
    if (afresh) (*reader)->drop_cached();
  }

 private:
  void leave() {
    if (const auto reader = std::exchange(cold_, {}).lock()) reader->drop_cached();
  }

  GroupStore& groups_;
  GroupId group_;
  // Weak, or it would keep the space of a group that gc has removed.
  std::weak_ptr<const GroupSource> cold_;
};

}  // namespace vdisk::blockdev
