#include "node/health/folder_watch.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <algorithm>
#include <cerrno>
#include <cstring>

#include "base/text.h"

namespace vdisk::node {
namespace {

// Returns the path at which `fd` listens, or "" if it is no listening Unix socket.
std::string listening_path(int fd) {
  int listens = 0;
  socklen_t size = sizeof listens;
  if (::getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listens, &size) != 0 || listens == 0) return "";
  sockaddr_un address{};
  size = sizeof address;
  if (::getsockname(fd, reinterpret_cast<sockaddr*>(&address), &size) != 0 ||
      address.sun_family != AF_UNIX)
    return "";
  return {address.sun_path, ::strnlen(address.sun_path, sizeof address.sun_path)};
}

// Sets errno if it returns false.
bool is_writable(const std::string& path) {
  return ::faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0;
}

}  // namespace

FolderWatch::FolderWatch(const StoreFolder& folder, Node& node, const StoreLock& lock, Log log)
    : folder_(folder), node_(node), lock_(lock), log_(std::move(log)) {
  watch({folder.path(), folder.path(), Cause::kStoreFolder, Health::kFailed,
         "the store's folder must be put back as it was"});
  watch(in_folder(kMetadataFolder, Cause::kMetadata, Health::kFailed,
                  "the metadata must be put back as it was"));
  watch(in_folder(kReserveFile, Cause::kStoreFolder, Health::kDegraded,
                  "it keeps room for a full drive, and a restart makes it again"));
}

Result<FolderWatch::Identity> FolderWatch::identity_of(const std::string& path) {
  struct stat found{};
  if (::stat(path.c_str(), &found) == 0) return Identity(found.st_dev, found.st_ino);
  if (errno == ENOENT) return fail(Code::kNotFound, "has been deleted or moved");
  return fail_errno(errno, "cannot be reached");
}

FolderWatch::Watched FolderWatch::in_folder(const char* name, Cause cause, Health severity,
                                            const char* effect) const {
  return {folder_.short_path(name), folder_.path() + "/" + name, cause, severity, effect};
}

// A file that is absent from the start is one that this holder does without.
void FolderWatch::watch(Watched file) {
  const auto identity = identity_of(file.path);
  if (!identity) return;
  file.identity = *identity;
  file.was_writable = is_writable(file.path);
  const MutexLock lock(mutex_);
  files_.push_back(std::move(file));
}

void FolderWatch::keep(const char* name, Cause cause, std::function<Status()> restore) {
  Watched file = in_folder(name, cause, Health::kDegraded, "a restart makes it again");
  file.restore = std::move(restore);
  watch(std::move(file));
}

void FolderWatch::stop_restoring() {
  const MutexLock lock(mutex_);
  is_restoring_ = false;
}

void FolderWatch::watch_listening_sockets() {
  constexpr const char* kEffect = "no new client can connect there; restart the server";
  const auto numbers = make_posix_file_system()->list("/proc/self/fd");
  for (const std::string& number : numbers.value_or(std::vector<std::string>())) {
    const std::string path = listening_path(std::stoi(number));
    // 'vdisk serve' binds its socket through a descriptor that it has closed since.
    if (path.starts_with("/proc/self/fd/") && path.ends_with(kNbdSocket)) {
      watch(in_folder(kNbdSocket, Cause::kSocket, Health::kDegraded, kEffect));
    } else if (path.starts_with('/')) {
      watch({path, path, Cause::kSocket, Health::kDegraded, kEffect});
    }
  }
}

void FolderWatch::check_file(Watched& file, bool may_restore, StoreStatus& status) {
  const auto found = identity_of(file.path);
  if (found && *found == file.identity) {
    if (!file.was_writable || is_writable(file.path)) return;
    const int number = errno;
    status.add_problem(file.cause,
                       fail_errno(number, "cannot write to " + quote(file.shown)).value().message +
                           "; make it writable again",
                       file.cause == Cause::kMetadata ? Health::kFailed : Health::kDegraded);
    return;
  }
  std::string line =
      fmt::format("{} {}", quote(file.shown), found ? "has been replaced" : found.error().message);
  if (file.restore && may_restore) {
    const Status restored = file.restore();
    if (const auto made = identity_of(file.path); restored && made) {
      file.identity = *made;
      log_(line + ", so it was made again");
      return;
    }
    if (!restored) line += ", and cannot be made again: " + restored.error().message;
  }
  status.add_problem(file.cause, fmt::format("{}; {}", line, file.effect), file.severity);
}

Status FolderWatch::check_label() {
  const auto files = make_posix_file_system();
  const std::string path = folder_.path() + "/" + kStoreLabel;
  if (files->info(path).is(Code::kNotFound))
    return fail(Code::kNotFound, "the label {} has been deleted or moved", quote(path));
  // The node's copy is taken before the file is read, since adding a drive changes the file first.
  const StoreLabel held = node_.label();
  const StoreLabel found = VDISK_TRY(read_store_label(*files, folder_.path()));
  if (found.store != held.store || found.node != held.node)
    return fail(Code::kCorrupt, "the label {} is another store's", quote(path));
  const auto is_in = [](const StoreLabel& label, const DriveEntry& drive) {
    return std::ranges::count(label.drives, drive.id, &DriveEntry::id) > 0;
  };
  for (const DriveEntry& drive : held.drives) {
    if (is_in(found, drive) || !is_in(node_.label(), drive)) continue;
    return fail(Code::kCorrupt, "the label {} lacks drive {}", quote(path), quote(drive.folder));
  }
  return {};
}

StoreStatus FolderWatch::check_files() {
  StoreStatus status;
  const Status label = check_label();
  // A store that is being deleted must not get new files.
  const bool may_restore = is_restoring_ && identity_of(folder_.short_path(kStoreLabel));
  for (Watched& file : files_) {
    check_file(file, may_restore, status);
    // What is wrong with a folder is also wrong with all that it holds.
    if (status.health == Health::kFailed) break;
  }
  if (label.is(Code::kExhausted)) {
    status.add_problem(Cause::kResources, label.error().message);
  } else if (!label && status.health != Health::kFailed) {
    status.add_problem(Cause::kStoreFolder,
                       label.error().message +
                           "; the store would not open again, so put the label back, or export the "
                           "disks before the server stops");
  }
  for (const std::string& line : status.problems) {
    if (std::ranges::count(logged_, line) == 0 && is_restoring_) log_(line);
  }
  logged_ = status.problems;
  return status;
}

void FolderWatch::tend() {
  const MutexLock lock(mutex_);
  check_files();
}

StoreStatus FolderWatch::check() {
  const MutexLock lock(mutex_);
  StoreStatus status = check_files();
  // Reads come from the page cache long after a file system has frozen or failed.
  Status written = lock_.write_note();
  if (written && clock_.now() >= next_sync_) {
    written = lock_.sync_note();
    if (written) next_sync_ = clock_.now() + std::chrono::seconds(1);
  }
  // A full file system is no failure, since the metadata then draws on the reserve file.
  if (!written && !written.is(Code::kNoSpace) && status.health != Health::kFailed)
    status.add_problem(Cause::kMetadata, written.error().message, Health::kFailed);
  return status;
}

}  // namespace vdisk::node
