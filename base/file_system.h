// The interface to files and folders. Everything that a store keeps goes through it, RocksDB's
// files included, so that a test can simulate a power cut under it.
//
// All code must survive a power cut that does this:
// - Each 512-byte sector that was written since its file's last sync holds any one of the contents
//   that it has had since that sync.
// - Each name that was changed since its folder's last sync may or may not have changed.
// - A rename happens whole or not at all.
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
  // Tries up to kMostReads reads at once, for less than a system call each, and sets is_done on
  // those that the page cache could serve. It may serve none. The buffers of the other reads may
  // then hold anything, and the drive may start to fetch their data.
  virtual void read_cached(std::span<Read> /*reads*/) {}
  // After a failure, any prefix of the bytes may have been written.
  virtual Status write_parts(uint64_t offset, std::span<const iovec> parts) = 0;
  // Like write_parts(), but bypasses the page cache where that is possible. The offset and the
  // total size must be multiples of kPage, and no other write may be in progress. The bytes are
  // still not durable until a sync.
  virtual Status write_direct(uint64_t offset, std::span<const iovec> parts) {
    return write_parts(offset, parts);
  }
  // Makes all written bytes durable (fdatasync). After a failure the unsynced bytes may still read
  // back from the page cache, but no later sync stores them unless they are written again.
  virtual Status sync() = 0;
  virtual Status truncate(uint64_t size) = 0;
  virtual Result<uint64_t> size() = 0;

  // These four are hints about the page cache, and promise nothing.
  virtual void start_writeback(uint64_t /*offset*/, uint64_t /*length*/) {}
  virtual void prefetch(uint64_t /*offset*/, uint64_t /*length*/) {}
  // A length of zero means up to the end of the file.
  virtual void drop_cached(uint64_t /*offset*/, uint64_t /*length*/) {}
  virtual bool seems_cached() { return true; }

  Result<size_t> read(uint64_t offset, std::span<char> buffer);
  Status write(uint64_t offset, std::string_view bytes);
  void drop_all_cached() { drop_cached(0, 0); }
};

size_t size_of(std::span<const iovec> parts);

enum class OpenMode : uint8_t {
  kRead,
  kWrite,      // Opens an existing file for reading and writing.
  kCreateNew,  // Fails with kExists if the file exists.
  kOverwrite,  // Creates the file, or empties it if it exists.
};

struct FileInfo {
  bool is_folder = false;
  uint64_t size = 0;
  // When the file was created, in nanoseconds, or zero if that is unknown. A copy of the file has
  // another birth time.
  int64_t birth_time = 0;
};

struct FileSystemSpace {
  uint64_t free = 0;
  uint64_t capacity = 0;
  // Written bytes may count as free until they are synced and then committed, as on btrfs and ZFS.
  bool ignores_unsynced = false;
  // A server or daemon stands behind the file system, so even closing a file can block.
  bool is_remote = false;
};

// Thread-safe. Only their owner has access to the files and folders that it creates.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  virtual Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) = 0;
  virtual Result<FileInfo> info(const std::string& path) = 0;
  virtual Result<std::vector<std::string>> list(const std::string& folder) = 0;
  // Creates an empty file, if possible without using a descriptor. Fails with kExists if it exists.
  virtual Status make_empty_file(const std::string& path);
  // If the folder exists already, this takes away everyone's access but the owner's.
  virtual Status make_folder(const std::string& path) = 0;
  virtual Status sync_folder(const std::string& path) = 0;
  // Both paths must be in the same folder. An existing `to` is replaced.
  virtual Status rename(const std::string& from, const std::string& to) = 0;
  virtual Status remove(const std::string& path) = 0;
  virtual Result<FileSystemSpace> space(const std::string& folder) = 0;
  // Makes space() show what has been synced or removed so far. It may take as long as a sync.
  virtual Status commit_space(const std::string& /*folder*/) { return {}; }
  // Fails if the folder's mount, mode or attributes forbid making a file in it. Changes nothing.
  virtual Status check_writable(const std::string& folder);

  // Returns the same file system for a thread that may hang in a call until after this object has
  // been destroyed. The default returns a pointer that owns nothing, which suits a file system
  // whose calls never hang.
  virtual std::shared_ptr<FileSystem> share();
};

// Whether the error is a lack of descriptors, memory or space, which says nothing against a drive.
bool is_shortage(const Error& error);

std::unique_ptr<FileSystem> make_posix_file_system();

// Makes a user's path on the real file system absolute, and resolves links in the part of it that
// exists. `what` names the path's purpose in the error message, such as "store".
Result<std::string> absolute_path(const std::string& path, std::string_view what);

std::string parent_of(const std::string& path);
// Whether `path` is `folder` or lies below it. Both are absolute.
bool is_within(const std::string& path, const std::string& folder);

// Reads a whole file. Fails with kCorrupt if it is longer than `limit`.
Result<std::string> read_file(FileSystem& files, const std::string& path, size_t limit);

// Replaces the file's content atomically and durably, by writing `scratch` in the same folder and
// renaming it. A failure leaves either the old content or the new.
Status replace_file(FileSystem& files, const std::string& path, const std::string& scratch,
                    std::string_view content);

// Durably makes the absolute `path` a private folder, with any parents that it lacks.
Status make_folders(FileSystem& files, const std::string& path);

// The names in `folder`, except lost+found. An absent folder counts as empty.
Result<std::vector<std::string>> contents_of(FileSystem& files, const std::string& folder);

}  // namespace vdisk::inline base
