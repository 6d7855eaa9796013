// A cache of bounded size that evicts approximately the least recently used values.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <cstddef>
#include <list>
#include <optional>
#include <utility>

#include "base/mutex.h"

namespace vdisk::inline base {

// Keeps values whose costs add up to at most `capacity`. It uses the second-chance algorithm: a hit
// only marks its value, and eviction spares a marked value once. Reordering a list that all threads
// share would cost more than the rest of a lookup. Thread-safe.
template <typename Key, typename Value>
class LruCache {
 public:
  explicit LruCache(size_t capacity) : capacity_(capacity) {}

  std::optional<Value> get(const Key& key) {
    const MutexLock lock(mutex_);
    const auto found = index_.find(key);
    if (found == index_.end()) return std::nullopt;
    if (!found->second->was_used) found->second->was_used = true;
    return found->second->value;
  }

  void put(const Key& key, Value value, size_t cost) {
    Items dropped;  // Destroyed after the unlock, since a value may close a file.
    const MutexLock lock(mutex_);
    drop(key, dropped);
    if (cost > capacity_) return;
    while (cost_ + cost > capacity_) {
      if (std::exchange(items_.back().was_used, false)) {
        items_.splice(items_.begin(), items_, std::prev(items_.end()));
      } else {
        drop(items_.back().key, dropped);
      }
    }
    items_.push_front({key, std::move(value), cost});
    index_.emplace(key, items_.begin());
    cost_ += cost;
  }

  void erase(const Key& key) {
    Items dropped;
    const MutexLock lock(mutex_);
    drop(key, dropped);
  }

  // Visits every value in the cache, under the lock.
  template <typename Predicate>
  void erase_if(const Predicate& matches) {
    Items dropped;
    const MutexLock lock(mutex_);
    for (auto next = items_.begin(); next != items_.end();) {
      if (const auto item = next++; matches(item->value)) drop(item->key, dropped);
    }
  }

 private:
  struct Item {
    Key key;
    Value value;
    size_t cost;
    bool was_used = false;
  };
  using Items = std::list<Item>;

  void drop(const Key& key, Items& dropped) VDISK_REQUIRES(mutex_) {
    const auto found = index_.find(key);
    if (found == index_.end()) return;
    cost_ -= found->second->cost;
    dropped.splice(dropped.end(), items_, found->second);
    index_.erase(found);
  }

  const size_t capacity_;
  Mutex mutex_;
  size_t cost_ VDISK_GUARDED_BY(mutex_) = 0;
  // Values enter at the front, also when spared, and are evicted from the back.
  Items items_ VDISK_GUARDED_BY(mutex_);
  absl::flat_hash_map<Key, typename Items::iterator> index_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::inline base
