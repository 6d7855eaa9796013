// A file system in memory that keeps no more of its promises than base/file_system.h makes.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "tests/support/models/random.h"

namespace vdisk::test {

enum class SyncFate : uint8_t {
  kWorks,
  kFails,    // Reports an error, and stores only some of the data, now or ever.
  kNoSpace,  // The same, as a shortage.
  kIgnored,  // Reports success and does nothing: the code's sync, taken out.
};

class SimFileSystem final : public FileSystem {
 public:
  enum class Call : uint8_t { kOpen, kRead, kChange };

  // Hooks run with no lock held, on the caller's thread.
  struct Hooks {
    std::function<SyncFate(const std::string& path)> before_sync;
    // Returns how many of the bytes to write; fewer than all is ENOSPC.
    std::function<size_t(const std::string& path, size_t length)> before_write;
    // Returns whether the read works.
    std::function<bool(const std::string& path, uint64_t offset, size_t length)> before_read;
    std::function<FileSystemSpace()> space;
    // Runs before every call but a sync. Returns the errno that the call fails with, or zero.
    std::function<int(Call call, const std::string& path)> refuse;
  };

  SimFileSystem();

  // Whether dropping a whole file from the cache evicts it. A real kernel may or may not.
  bool honours_drops = false;

  void set_hooks(Hooks hooks);
  // Forgets the bytes that only the cache has and that no sync would store, as the kernel may.
  void evict(const std::string& path);
  // What a new process would find if this one were killed now.
  std::unique_ptr<SimFileSystem> after_kill() const;
  // What it would find after a power cut in which each unsynced sector and name had `percent` of
  // a chance to be stored.
  std::unique_ptr<SimFileSystem> after_power_cut(Random& random, uint64_t percent) const;

  Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) override;
  Result<FileInfo> info(const std::string& path) override;
  Result<std::vector<std::string>> list(const std::string& folder) override;
  Status make_folder(const std::string& path) override;
  Status sync_folder(const std::string& path) override;
  Status rename(const std::string& from, const std::string& to) override;
  Status remove(const std::string& path) override;
  Result<FileSystemSpace> space(const std::string& folder) override;
  Status check_writable(const std::string& folder) override;

  // How many went by File::write_direct, and how many File::read_cached has done.
  uint64_t direct_writes() const { return direct_writes_; }
  uint64_t cached_reads() const { return cached_reads_; }

  struct Inode;

 private:
  class SimFile;

  Hooks hooks() const;
  Status allow(Call call, const std::string& path) const;
  Result<std::shared_ptr<Inode>> find(const std::string& path) const;
  Status sync(Inode& inode, const std::string& path);

  mutable std::mutex mutex_;
  std::shared_ptr<Inode> root_;
  Hooks hooks_;
  Random random_{1};
  std::atomic<bool> may_refuse_ = false;
  std::atomic<uint64_t> direct_writes_ = 0;
  std::atomic<uint64_t> cached_reads_ = 0;
};

// Damage that stays.
void flip_byte(FileSystem& files, const std::string& path, uint64_t offset);

}  // namespace vdisk::test
