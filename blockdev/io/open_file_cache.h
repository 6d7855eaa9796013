// Keeps extent groups open for reading. A file's descriptor is the scarce thing, so the cache also
// remembers many more groups than it keeps open. Opening one of those again takes one system call,
// and reads neither the group map nor the file's header.
#pragma once

#include <atomic>
#include <memory>
#include <set>

#include "base/lru_cache.h"
#include "blockdev/io/options.h"
#include "extentstore/drive.h"

namespace vdisk::blockdev {

// `Opened` holds a file. Thread-safe.
template <typename Key, typename Opened>
class OpenFileCache {
 public:
  using Pointer = std::shared_ptr<const Opened>;

  explicit OpenFileCache(const Options& options)
      : open_(open_group_limit(options)), drives_(known_group_limit(options)) {}

  // Returns null if the file is not open.
  Pointer get(const Key& key) {
    auto found = open_.get(key);
    return found ? std::move(found->file) : nullptr;
  }
  // The drive on which the file was opened, and its header checked. Null if that is not known.
  const extentstore::Drive* drive_of(const Key& key) { return drives_.get(key).value_or(nullptr); }

  // Read this before opening a file, and pass it to put().
  uint64_t generation() const { return generation_; }
  // The file is not kept if forget() has been called since `generation`. The file may then have
  // been removed, and its space would not come back while it was open.
  void put(const Key& key, Pointer file, const extentstore::Drive& drive, uint64_t generation) {
    open_.put(key, {std::move(file), &drive}, 1);
    drives_.put(key, &drive, 1);
    if (generation_ != generation) erase(key);
    const MutexLock lock(mutex_);
    used_.insert(&drive);
  }

  void forget(const Key& key) {
    ++generation_;
    erase(key);
  }
  // This costs nothing if no file on the drive has been opened since the last call.
  void close_on(const extentstore::Drive& drive) {
    if (const MutexLock lock(mutex_); used_.erase(&drive) == 0) return;
    open_.erase_if([&](const Entry& entry) { return entry.drive == &drive; });
    drives_.erase_if([&](const extentstore::Drive* other) { return other == &drive; });
  }
  void close_all() {
    open_.erase_if([](const Entry&) { return true; });
  }

 private:
  struct Entry {
    Pointer file;
    const extentstore::Drive* drive;
  };

  void erase(const Key& key) {
    open_.erase(key);
    drives_.erase(key);
  }

  LruCache<Key, Entry> open_;
  LruCache<Key, const extentstore::Drive*> drives_;
  std::atomic<uint64_t> generation_ = 0;
  Mutex mutex_;
  std::set<const extentstore::Drive*> used_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
