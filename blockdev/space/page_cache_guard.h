// Keeps a pass from pushing the clients' data out of the page cache. A group that was not cached
// when the pass came to it is dropped from the cache again when the pass moves on.
#pragma once

#include <memory>

#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

class PageCacheGuard {
 public:
  explicit PageCacheGuard(GroupStore& groups) : groups_(groups) {}
  PageCacheGuard(const PageCacheGuard&) = delete;
  ~PageCacheGuard() { leave(); }

  // Call this before reading a group. `guard` began before the extent that names the group was
  // read. With `bypass_cache`, the reads that follow come from the drive even if the group was
  // cached.
  void enter(const ReadGuard& guard, GroupId group, bool bypass_cache = false) {
    if (!group || group == group_) return;
    leave();
    group_ = group;
    const auto reader = groups_.reader(guard, group);
    if (!reader) return;
    if (!(*reader)->seems_cached()) cold_ = *reader;
    if (bypass_cache) (*reader)->drop_cached();
  }

 private:
  void leave() {
    if (const auto reader = std::exchange(cold_, {}).lock()) reader->drop_cached();
  }

  GroupStore& groups_;
  GroupId group_;
  // The current group, if it was not cached. A strong pointer would keep its file open, and so keep
  // its space in use after gc has removed it.
  std::weak_ptr<const GroupSource> cold_;
};

}  // namespace vdisk::blockdev
