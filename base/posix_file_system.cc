// The implementation of FileSystem on Linux's system calls.
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <filesystem>
#include <optional>

#include "base/file_system.h"
#include "base/page_pool.h"
#include "base/ring_pool.h"
#include "base/text.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {
namespace {

Failure cannot(std::string_view verb, const std::string& path) {
  const int number = errno;
  return fail_errno(number, fmt::format("cannot {} {}", verb, quote(path)));
}

// Repeats preadv or pwritev until all parts are done, or until a call transfers nothing. Returns
// the number of bytes transferred, or -1 with errno set.
template <typename Call>
ssize_t transfer(Call call, int fd, uint64_t offset, std::span<const iovec> parts) {
  ssize_t total = 0;
  size_t done = 0;  // How many bytes of parts[0] have been transferred.
  while (!parts.empty()) {
    const iovec rest{static_cast<char*>(parts[0].iov_base) + done, parts[0].iov_len - done};
    const auto count = static_cast<int>(std::min<size_t>(parts.size(), IOV_MAX));
    const auto at = static_cast<off_t>(offset) + total;
    const ssize_t moved = done > 0 ? call(fd, &rest, 1, at) : call(fd, parts.data(), count, at);
    if (moved < 0 && errno == EINTR) continue;
    if (moved < 0) return -1;
    if (moved == 0) break;
    total += moved;
    done += moved;
    while (!parts.empty() && done >= parts[0].iov_len) {
      done -= parts[0].iov_len;
      parts = parts.subspan(1);
    }
  }
  return total;
}

struct Pools {
  PagePool pages;
  RingPool rings;
};

class PosixFile final : public File {
 public:
  PosixFile(UniqueFd fd, std::string path, std::shared_ptr<Pools> pools)
      : fd_(std::move(fd)), path_(std::move(path)), pools_(std::move(pools)) {}

  Result<size_t> read_parts(uint64_t offset, std::span<const iovec> parts) override {
    const ssize_t moved = transfer(::preadv, fd_.get(), offset, parts);
    if (moved < 0) return cannot("read", path_);
    return static_cast<size_t>(moved);
  }

  void read_cached(std::span<Read> reads) override {
    if (reads.size() == 1) {
      Read& read = reads.front();
      read.is_done = ::preadv2(fd_.get(), read.parts.data(), static_cast<int>(read.parts.size()),
                               static_cast<off_t>(read.offset),
                               RWF_NOWAIT) == static_cast<ssize_t>(size_of(read.parts));
      return;
    }
    if (supports_io_uring_ && !pools_->rings.read_cached(fd_.get(), reads))
      supports_io_uring_ = false;
  }

  Status write_parts(uint64_t offset, std::span<const iovec> parts) override {
    const ssize_t moved = transfer(::pwritev, fd_.get(), offset, parts);
    if (moved < 0) return cannot("write", path_);
    if (static_cast<size_t>(moved) == size_of(parts)) return {};
    return fail(Code::kIo, "cannot write {}: it takes no more bytes", quote(path_));
  }

  Status write_direct(uint64_t offset, std::span<const iovec> parts) override {
    if (!direct_) {
      // Reopen the file through its descriptor, since its path may lead to another file by now.
      const std::string same = fmt::format("/proc/self/fd/{}", fd_.get());
      direct_.emplace(::open(same.c_str(), O_WRONLY | O_DIRECT | O_CLOEXEC));
    }
    const size_t size = size_of(parts);
    const auto buffer =
        *direct_ && size <= PagePool::kSize ? pools_->pages.take() : PagePool::Buffer();
    if (!buffer) return write_parts(offset, parts);
    PagePool::fill(buffer, parts);

    const iovec whole{buffer.get(), size};
    const ssize_t moved = transfer(::pwritev, direct_->get(), offset, {&whole, 1});
    if (moved == static_cast<ssize_t>(size)) return {};
    if (moved < 0 && errno != EINVAL) return cannot("write", path_);
    direct_->reset();  // The file system needs another alignment, so give up direct I/O.
    return write_parts(offset, parts);
  }

  Status sync() override {
    if (::fdatasync(fd_.get()) != 0) return cannot("sync", path_);
    return {};
  }

  Status truncate(uint64_t size) override {
    if (::ftruncate(fd_.get(), static_cast<off_t>(size)) != 0) return cannot("truncate", path_);
    return {};
  }

  Result<uint64_t> size() override {
    struct stat status{};
    if (::fstat(fd_.get(), &status) != 0) return cannot("examine", path_);
    return static_cast<uint64_t>(status.st_size);
  }

  void start_writeback(uint64_t offset, uint64_t length) override {
    // No SYNC_FILE_RANGE_WAIT_* flag, which would consume an error that the next sync must report.
    ::sync_file_range(fd_.get(), static_cast<off_t>(offset), static_cast<off_t>(length),
                      SYNC_FILE_RANGE_WRITE);
  }

  void prefetch(uint64_t offset, uint64_t length) override {
    ::posix_fadvise(fd_.get(), static_cast<off_t>(offset), static_cast<off_t>(length),
                    POSIX_FADV_WILLNEED);
  }

  void drop_cached(uint64_t offset, uint64_t length) override {
    ::posix_fadvise(fd_.get(), static_cast<off_t>(offset), static_cast<off_t>(length),
                    POSIX_FADV_DONTNEED);
  }

  // Samples one byte in the middle of the file.
  bool seems_cached() override {
    char byte = 0;
    const iovec part{&byte, 1};
    const auto middle = static_cast<off_t>(size().value_or(0) / 2);
    return ::preadv2(fd_.get(), &part, 1, middle, RWF_NOWAIT) >= 0 || errno != EAGAIN;
  }

 private:
  const UniqueFd fd_;
  const std::string path_;
  const std::shared_ptr<Pools> pools_;
  std::atomic<bool> supports_io_uring_ = true;
  // The same file with O_DIRECT. It is unset before the first direct write, and holds no descriptor
  // if direct I/O does not work.
  std::optional<UniqueFd> direct_;
};

int flags_of(OpenMode mode) {
  switch (mode) {
    case OpenMode::kRead:
      return O_RDONLY;
    case OpenMode::kWrite:
      return O_RDWR;
    case OpenMode::kCreateNew:
      return O_RDWR | O_CREAT | O_EXCL;
    case OpenMode::kOverwrite:
      return O_RDWR | O_CREAT | O_TRUNC;
  }
  return O_RDONLY;
}

class PosixFileSystem final : public FileSystem {
 public:
  Result<std::unique_ptr<File>> open(const std::string& path, OpenMode mode) override {
    UniqueFd fd(::open(path.c_str(), flags_of(mode) | O_CLOEXEC, 0600));
    if (!fd) return cannot("open", path);
    // O_NOATIME saves each read a look at the clock. It fails harmlessly unless we own the file.
    if (mode == OpenMode::kRead) ::fcntl(fd.get(), F_SETFL, O_NOATIME);
    return std::make_unique<PosixFile>(std::move(fd), path, pools_);
  }

  Result<FileInfo> info(const std::string& path) override {
    struct statx status{};
    if (::statx(AT_FDCWD, path.c_str(), 0, STATX_TYPE | STATX_SIZE | STATX_BTIME, &status) != 0)
      return cannot("examine", path);
    FileInfo found{S_ISDIR(status.stx_mode), status.stx_size};
    if ((status.stx_mask & STATX_BTIME) != 0)
      found.birth_time = status.stx_btime.tv_sec * 1'000'000'000 + status.stx_btime.tv_nsec;
    return found;
  }

  Result<std::vector<std::string>> list(const std::string& folder) override {
    std::vector<std::string> names;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end;
         entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    if (error) return fail_errno(error.value(), "cannot list " + quote(folder));
    return names;
  }

  Status make_empty_file(const std::string& path) override {
    if (::mknod(path.c_str(), S_IFREG | 0600, 0) == 0) return {};
    return FileSystem::make_empty_file(path);  // Some file systems lack mknod.
  }

  Status make_folder(const std::string& path) override {
    if (::mkdir(path.c_str(), 0700) == 0) return {};
    if (errno != EEXIST) return cannot("make the folder", path);
    if (!VDISK_TRY(info(path)).is_folder) {
      return fail(Code::kExists, "{} is not a folder", quote(path));
    }
    if (::chmod(path.c_str(), 0700) != 0) return cannot("make private the folder", path);
    return {};
  }

  Status sync_folder(const std::string& path) override {
    const UniqueFd fd(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!fd || ::fsync(fd.get()) != 0) return cannot("sync", path);
    return {};
  }

  Status rename(const std::string& from, const std::string& to) override {
    if (::rename(from.c_str(), to.c_str()) != 0) return cannot("rename", from);
    return {};
  }

  Status remove(const std::string& path) override {
    if (::remove(path.c_str()) != 0) return cannot("remove", path);
    return {};
  }

  Result<FileSystemSpace> space(const std::string& folder) override {
    constexpr uint32_t kZfsMagic = 0x2fc12fc1;
    struct statfs status{};
    if (::statfs(folder.c_str(), &status) != 0) return cannot("examine", folder);
    const auto type = static_cast<uint32_t>(status.f_type);
    FileSystemSpace space{status.f_bavail * status.f_frsize, status.f_blocks * status.f_frsize};
    // Some file systems, such as ramfs, give no figures at all.
    if (status.f_blocks == 0) space = {INT64_MAX, INT64_MAX};
    space.ignores_unsynced = type == BTRFS_SUPER_MAGIC || type == kZfsMagic;
    space.is_remote = !space.ignores_unsynced && type != EXT4_SUPER_MAGIC &&
                      type != XFS_SUPER_MAGIC && type != TMPFS_MAGIC;
    return space;
  }

  // Unlike syncfs, this does not write other programs' data. ZFS has no such call, and commits by
  // itself within seconds.
  Status commit_space(const std::string& folder) override {
    const UniqueFd fd(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    struct statfs status{};
    if (!fd || ::fstatfs(fd.get(), &status) != 0) return cannot("examine", folder);
    if (static_cast<uint32_t>(status.f_type) != BTRFS_SUPER_MAGIC) return {};
    // A file system that only passes on btrfs's type, as 9p can, refuses these calls. That must not
    // be an error, or the written bytes would count as uncommitted for ever and the drive would
    // seem to fill up.
    uint64_t transaction = 0;
    if (::ioctl(fd.get(), BTRFS_IOC_START_SYNC, &transaction) == 0)
      ::ioctl(fd.get(), BTRFS_IOC_WAIT_SYNC, &transaction);
    return {};
  }

  Status check_writable(const std::string& folder) override {
    if (::faccessat(AT_FDCWD, folder.c_str(), W_OK | X_OK, AT_EACCESS) == 0) return {};
    return cannot("write to", folder);
  }

  std::shared_ptr<FileSystem> share() override { return std::make_shared<PosixFileSystem>(*this); }

 private:
  const std::shared_ptr<Pools> pools_ = std::make_shared<Pools>();
};

}  // namespace

Result<std::string> absolute_path(const std::string& path, std::string_view what) {
  if (path.empty()) return fail(Code::kInvalid, "the {}'s path is empty; give one", what);
  std::error_code error;
  std::filesystem::path full = std::filesystem::absolute(path, error);
  if (!error) full = std::filesystem::weakly_canonical(full, error);
  if (error) return fail_errno(error.value(), fmt::format("cannot reach {} {}", what, quote(path)));
  std::string text = full;
  while (text.size() > 1 && text.back() == '/') text.pop_back();
  return text;
}

std::unique_ptr<FileSystem> make_posix_file_system() { return std::make_unique<PosixFileSystem>(); }

}  // namespace vdisk::inline base
