#include "base/pinned_file_system.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/mutex.h"
#include "base/text.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

struct PinnedFileSystem::Pins {
  struct Pin {
    std::string folder;
    dev_t device = 0;
    ino_t inode = 0;
  };

  Mutex mutex;  // Never held across a system call, which may hang.
  std::vector<Pin> all VDISK_GUARDED_BY(mutex);
  // While a folder is open, no other folder can get its inode number.
  std::vector<UniqueFd> held VDISK_GUARDED_BY(mutex);
};

PinnedFileSystem::PinnedFileSystem()
    : files_(make_posix_file_system()), pins_(std::make_shared<Pins>()) {}

Status PinnedFileSystem::pin(const std::string& folder) {
  UniqueFd fd(::open(folder.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  struct stat status{};
  if (!fd || ::fstat(fd.get(), &status) != 0) {
    const int number = errno;
    return fail_errno(number, "cannot open " + quote(folder));
  }
  const MutexLock lock(pins_->mutex);
  pins_->all.push_back({folder, status.st_dev, status.st_ino});
  pins_->held.push_back(std::move(fd));
  return {};
}

// A pinned folder that is merely absent passes this check, since the caller's own system call
// fails.
Status PinnedFileSystem::check_pins(const std::string& path) const {
  MutexLock lock(pins_->mutex);
  const std::vector<Pins::Pin> pins = pins_->all;
  lock.unlock();
  for (const Pins::Pin& pin : pins) {
    struct stat status{};
    if (!is_within(path, pin.folder) || ::stat(pin.folder.c_str(), &status) != 0) continue;
    if (status.st_dev != pin.device || status.st_ino != pin.inode)
      return fail(Code::kDenied, "{} has been replaced by another folder", quote(pin.folder));
  }
  return {};
}

Result<std::unique_ptr<File>> PinnedFileSystem::open(const std::string& path, OpenMode mode) {
  VDISK_TRY(check_pins(path));
  return files_->open(path, mode);
}

Result<FileInfo> PinnedFileSystem::info(const std::string& path) {
  VDISK_TRY(check_pins(path));
  return files_->info(path);
}

Result<std::vector<std::string>> PinnedFileSystem::list(const std::string& folder) {
  VDISK_TRY(check_pins(folder));
  return files_->list(folder);
}

Status PinnedFileSystem::make_empty_file(const std::string& path) {
  VDISK_TRY(check_pins(path));
  return files_->make_empty_file(path);
}

Status PinnedFileSystem::make_folder(const std::string& path) {
  VDISK_TRY(check_pins(path));
  return files_->make_folder(path);
}

Status PinnedFileSystem::sync_folder(const std::string& path) {
  VDISK_TRY(check_pins(path));
  return files_->sync_folder(path);
}

Status PinnedFileSystem::rename(const std::string& from, const std::string& to) {
  VDISK_TRY(check_pins(from));
  return files_->rename(from, to);
}

Status PinnedFileSystem::remove(const std::string& path) {
  VDISK_TRY(check_pins(path));
  return files_->remove(path);
}

Result<FileSystemSpace> PinnedFileSystem::space(const std::string& folder) {
  VDISK_TRY(check_pins(folder));
  return files_->space(folder);
}

Status PinnedFileSystem::commit_space(const std::string& folder) {
  VDISK_TRY(check_pins(folder));
  return files_->commit_space(folder);
}

Status PinnedFileSystem::check_writable(const std::string& folder) {
  VDISK_TRY(check_pins(folder));
  return files_->check_writable(folder);
}

std::shared_ptr<FileSystem> PinnedFileSystem::share() {
  return std::make_shared<PinnedFileSystem>(*this);
}

}  // namespace vdisk::inline base
