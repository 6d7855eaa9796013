#include "node/folder/store_folder.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <cerrno>
#include <chrono>

#include "base/clock.h"
#include "base/file_system.h"
#include "base/text.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

using namespace std::chrono_literals;

// A server that was just killed keeps its lock until its last sync has ended.
constexpr auto kDyingServerTime = 3s;

using Range = struct flock;

// In the lock file, a server locks this byte, and a process that has a disk open locks the byte
// whose offset is the disk's id. They are open file description locks, which unlike flock() can be
// tested without taking them.
constexpr uint64_t kServerByte = 0;

Range one_byte(uint64_t byte, int16_t type) {
  Range range{};
  range.l_type = type;
  range.l_start = static_cast<off_t>(byte);
  range.l_len = 1;
  return range;
}

Failure cannot_lock(const std::string& path) {
  const int number = errno;
  return fail_errno(number, "cannot lock store " + quote(path));
}

}  // namespace

Result<StoreFolder> StoreFolder::open(const std::string& given, bool create) {
  const std::string path = VDISK_TRY(absolute_path(given, "store"));
  const auto files = make_posix_file_system();
  const auto info = files->info(path);
  if (create && info.is(Code::kNotFound)) {
    VDISK_TRY(make_folders(*files, path));
  } else if (!info || !info->is_folder) {
    // This fails with a message that says what is wrong.
    VDISK_TRY(read_store_label(*files, path));
  }
  UniqueFd fd(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (const int number = errno; !fd) return fail_errno(number, "cannot open store " + quote(path));
  return StoreFolder(path, std::move(fd), create);
}

std::string StoreFolder::short_path(const char* name) const {
  return fmt::format("/proc/self/fd/{}/{}", fd_.get(), name);
}

Status StoreFolder::clear_socket(const char* name) const {
  const std::string shown = quote(path_ + "/" + name);
  struct stat found{};
  if (::fstatat(fd_.get(), name, &found, AT_SYMLINK_NOFOLLOW) != 0) return {};
  if (S_ISDIR(found.st_mode) || (S_ISREG(found.st_mode) && found.st_size > 0))
    return fail(Code::kExists, "{} is in the way of the store's socket; move it away", shown);
  if (::unlinkat(fd_.get(), name, 0) == 0 || errno == ENOENT) return {};
  const int number = errno;
  return fail_errno(number, "cannot replace " + shown);
}

// Refuses any user but the store's owner. Files that root added to a user's store would lock that
// user out of it.
Status StoreFolder::check_owner() const {
  struct stat label{};
  if (::fstatat(fd_.get(), kStoreLabel, &label, 0) != 0 || label.st_uid == ::geteuid()) return {};
  return fail(Code::kDenied, "store {} belongs to user {}; run vdisk as that user", quote(path_),
              label.st_uid);
}

Result<StoreLock> StoreFolder::try_hold() const {
  UniqueFd lock(::openat(fd_.get(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!lock || ::flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return cannot_lock(path_);
    return fail(Code::kBusy, "store {} is held by another process", quote(path_));
  }
  VDISK_TRY(check_owner());
  StoreLock held(std::move(lock), path_);
  // A folder that is not a store, and will not become one, must not get a holder file.
  const auto label = read_store_label(*make_posix_file_system(), path_);
  if (!label && !(create_ && label.is(Code::kNotFound))) return Failure(label.error());
  // Go on without the holder file if it cannot be made. A store on a full drive must still open,
  // and no other process can have locked a file that cannot be made. A process that may not write
  // in the folder cannot harm another holder.
  Status locked = held.lock_holder_file();
  if (!locked.is(Code::kNoSpace) && !locked.is(Code::kReadOnly) && !locked.is(Code::kDenied))
    VDISK_TRY(std::move(locked));
  return held;
}

UniqueFd StoreFolder::open_lock_file() const {
  return UniqueFd(::openat(fd_.get(), kLockFile, O_RDWR | O_CREAT | O_CLOEXEC, 0600));
}

bool StoreFolder::is_locked(uint64_t byte) const {
  const UniqueFd file(::openat(fd_.get(), kLockFile, O_RDONLY | O_CLOEXEC));
  Range range = one_byte(byte, F_WRLCK);
  return file && ::fcntl(file.get(), F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

bool StoreFolder::has_server() const { return is_locked(kServerByte); }
bool StoreFolder::is_in_use(uint64_t disk) const { return is_locked(disk); }

Result<UniqueFd> StoreFolder::mark_in_use(uint64_t disk) const {
  UniqueFd lock = open_lock_file();
  Range range = one_byte(disk, F_RDLCK);
  if (!lock || ::fcntl(lock.get(), F_OFD_SETLK, &range) != 0) return cannot_lock(path_);
  return lock;
}

Result<UniqueFd> StoreFolder::become_server() const {
  VDISK_TRY(read_store_label(*make_posix_file_system(), path_));
  VDISK_TRY(check_owner());
  UniqueFd lock = open_lock_file();
  const auto deadline = Clock::system().now() + kDyingServerTime;
  for (Range range = one_byte(kServerByte, F_WRLCK);
       !lock || ::fcntl(lock.get(), F_OFD_SETLK, &range) != 0;) {
    if (errno != EAGAIN) return cannot_lock(path_);
    if (Clock::system().now() > deadline) {
      return fail(Code::kBusy, "store {} is being served already; see 'vdisk status'",
                  quote(path_));
    }
    Clock::system().sleep(5ms);
  }
  return lock;
}

}  // namespace vdisk::node
