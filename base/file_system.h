// Everything that a store keeps goes through this interface, RocksDB's files included, so that a
// test can cut the power under it.
//
// What a power cut may do: each 512-byte sector written since its file's last sync holds any of
// the contents that it has had since, and each name changed since its folder's last sync may or
// may not have changed. A rename happens whole or not at all.
#pragma once

#include <sys/uio.h>

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace vdisk::inline base {

// Thread-safe. Errors name the file.
class File {
 public:
  static constexpr uint64_t kPage = 4096;
  static constexpr size_t kMostReads = 64;

  struct Read {
    uint64_t offset = 0;
    std::span<const iovec> parts;
    bool is_done = false;
  };

  virtual ~File() = default;

  // Returns the number of bytes read, which falls short only at the end of the file.
  virtual Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) = 0;
  // Does those of up to kMostReads that need no wait for the drive, or none, for less than a call
  // each would cost. The drive may start on the others, whose parts may hold anything.
  virtual void read_cached(std::span<Read> /*reads*/) {}
  // A failure may leave any prefix written.
  virtual Status write_parts(uint64_t offset, std::span<const iovec> parts) = 0;
  // The same, past the page cache where that can be done. The offset and the parts' whole size are
  // multiples of kPage. No other write may be under way. It still needs a sync.
  virtual Status write_direct(uint64_t offset, std::span<const iovec> parts) {
    return write_parts(offset, parts);
  }
  // After a failure the unsynced bytes may still read back, yet no later sync stores them until
  // they are written again.
  virtual Status sync() = 0;
  virtual Status truncate(uint64_t size) = 0;
  virtual Result<uint64_t> size() = 0;

  // Hints, which promise nothing.
  virtual void start_writeback(uint64_t /*offset*/, uint64_t /*length*/) {}
  virtual void prefetch(uint64_t /*offset*/, uint64_t /*length*/) {}
  // A length of zero is all the rest.
  virtual void drop_cached(uint64_t /*offset*/, uint64_t /*length*/) {}
  virtual bool seems_cached() { return true; }

  Result<size_t> read(uint64_t offset, std::span<char> buffer);
  Status write(uint64_t offset, std::string_view bytes);
  void drop_all_cached() { drop_cached(0, 0); }
};

size_t size_of(std::span<const iovec> parts);

enum class OpenMode : uint8_t {
  kRead,
  kWrite,      // An existing file, for reading too.
  kCreateNew,  // kExists if there is one.
  kOverwrite,  // Made if absent, emptied if not.
};

struct FileInfo {
  bool is_folder = false;
  uint64_t size = 0;
  // When it was made, in nanoseconds, or zero if that is unknown. No copy keeps this.
  int64_t born = 0;
};

struct FileSystemSpace {
  uint64_t free = 0;
  uint64_t capacity = 0;
  // Written bytes may count as free until they are synced and then committed, as on btrfs and ZFS.
  bool ignores_unsynced = false;
  // A server or daemon stands behind the file system, so even closing a file can block.
  bool is_remote = false;
};

// Thread-safe. What it makes is open to its owner alone.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  virtual Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) = 0;
  virtual Result<FileInfo> info(const std::string& path) = 0;
  virtual Result<std::vector<std::string>> list(const std::string& folder) = 0;
  // Makes an empty file, if possible without a descriptor. kExists if there is one.
  virtual Status make_empty_file(const std::string& path);
  // Also closes an existing folder to all but its owner.
  virtual Status make_folder(const std::string& path) = 0;
  virtual Status sync_folder(const std::string& path) = 0;
  // Within one folder; replaces `to`.
  virtual Status rename(const std::string& from, const std::string& to) = 0;
  virtual Status remove(const std::string& path) = 0;
  virtual Result<FileSystemSpace> space(const std::string& folder) = 0;
  // Makes space() show what has been synced or removed so far. It may take as long as a sync.
  virtual Status commit_space(const std::string& /*folder*/) { return {}; }
  // Fails if the folder's mount, mode or attributes forbid making a file in it. Changes nothing.
  virtual Status check_writable(const std::string& folder);

  // The same file system, for a thread whose call may return only after this object has gone. The
  // default does not own it, and suits a file system whose calls all return.
  virtual std::shared_ptr<FileSystem> share();
};

// Whether the error is a lack of descriptors, memory or space, which says nothing against a drive.
bool is_shortage(const Error& error);

std::unique_ptr<FileSystem> make_posix_file_system();

// A user's path on the real file system, with links resolved as far as it exists. `what` it is
// meant to be is for the error message.
Result<std::string> absolute_path(const std::string& path, std::string_view what);

std::string parent_of(const std::string& path);
// Whether `path` is `folder` or lies below it. Both are absolute.
bool is_within(const std::string& path, const std::string& folder);

// Refuses a file longer than `limit` as kCorrupt.
Result<std::string> read_file(FileSystem& files, const std::string& path, size_t limit);

// Durably gives `path` the whole of `content`, by way of `scratch` in the same folder. A failure
// leaves the old content or the new.
Status replace_file(FileSystem& files, const std::string& path, const std::string& scratch,
                    std::string_view content);

// Durably makes the absolute `path` a private folder, with any parents that it lacks.
Status make_folders(FileSystem& files, const std::string& path);

// The names in `folder`, less the lost+found of a file system's root; none if it is absent.
Result<std::vector<std::string>> contents_of(FileSystem& files, const std::string& folder);

}  // namespace vdisk::inline base
