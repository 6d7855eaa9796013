// A file system in memory, for tests of crashes and I/O errors. It guarantees no more than
// base/file_system.h does: data and names that have not been synced may be lost in a power cut. A
// test injects errors with set_hooks(), and simulates a crash by opening the store again on the
// copy that after_kill() or after_power_cut() returns.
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

// What a sync does, as chosen by Hooks::before_sync.
enum class SyncFate : uint8_t {
  kWorks,
  kFails,    // Fails with EIO. Some of the data may be lost, and no later sync stores it.
  kNoSpace,  // Like kFails, but with ENOSPC, which counts as a shortage.
  kIgnored,  // Reports success and does nothing, as if the code had left the sync out.
};

class SimFileSystem final : public FileSystem {
 public:
  enum class Call : uint8_t { kOpen, kRead, kChange };

  // Hooks run with no lock held, on the caller's thread.
  struct Hooks {
    std::function<SyncFate(const std::string& path)> before_sync;
    // Returns how many bytes to write. With fewer than `length`, the write fails with ENOSPC.
    std::function<size_t(const std::string& path, size_t length)> before_write;
    // Returns false to make the read fail with EIO.
    std::function<bool(const std::string& path, uint64_t offset, size_t length)> before_read;
    // Supplies the answer of space(), which is otherwise 1 TiB, all of it free.
    std::function<FileSystemSpace()> space;
    // Runs before each open, read, write, truncate, remove and check_writable(). Returns the errno
    // that the call fails with, or zero to let it proceed.
    std::function<int(Call call, const std::string& path)> refuse;
  };

  SimFileSystem();

  // Whether File::drop_cached() of a whole file calls evict(). A real kernel may or may not evict.
  bool honours_drops = false;

  void set_hooks(Hooks hooks);
  // Drops the file's cached bytes that a failed sync did not store, as the kernel may. Writes that
  // are still waiting for a sync are kept.
  void evict(const std::string& path);
  // Returns a copy of the files as a new process would find them if this one were killed now.
  // Unsynced writes are still in the copy's cache. Hooks are not copied.
  std::unique_ptr<SimFileSystem> after_kill() const;
  // Returns a copy of the files after a power cut, in which each unsynced sector and each unsynced
  // change of a name survives with a chance of `percent` in 100.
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

  // The number of File::write_direct() calls, and of reads that File::read_cached() has completed.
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

// Corrupts a file by inverting the byte at `offset`. The change is synced, so it survives a crash.
void flip_byte(FileSystem& files, const std::string& path, uint64_t offset);

}  // namespace vdisk::test
