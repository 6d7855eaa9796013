#include "cli/new_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>

#include "base/file_system.h"
#include "base/label_file.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

// A signal handler has no other way to learn it.
std::atomic<const char*>& path_to_remove() {
  static std::atomic<const char*> path;
  return path;
}

void remove_and_die(int signal) {
  if (const char* path = path_to_remove()) ::unlink(path);
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

}  // namespace

NewFile::NewFile(std::string path, bool replace)
    : path_(std::move(path)),
      scratch_(fmt::format("{}/.vdisk-{}", parent_of(path_), format_id(random_id()))),
      replace_(replace) {
  path_to_remove() = scratch_.c_str();
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    if (std::signal(signal, remove_and_die) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
}

NewFile::~NewFile() {
  ::unlink(scratch_.c_str());
  path_to_remove() = nullptr;
}

Failure NewFile::cannot_write() const {
  const int number = errno;
  return fail_errno(number, "cannot write " + quote(path_));
}

Result<std::unique_ptr<NewFile>> NewFile::start(const std::string& path, bool replace) {
  std::string target = VDISK_TRY(absolute_path(path, "file"));
  std::unique_ptr<NewFile> file(new NewFile(std::move(target), replace));
  file->fd_.reset(::open(parent_of(file->path_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666));
  file->nameless_ = static_cast<bool>(file->fd_);
  if (!file->fd_) {
    file->fd_.reset(::open(file->scratch_.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0666));
  }
  if (!file->fd_) return file->cannot_write();
  if (struct stat old{}; replace && ::stat(file->path_.c_str(), &old) == 0) {
    // Only root may keep another's ownership, and not every file system has either.
    std::ignore = ::fchown(file->fd(), old.st_uid, old.st_gid);
    ::fchmod(file->fd(), old.st_mode & 0777);
  }
  return file;
}

Status NewFile::publish() {
  if (::fsync(fd()) != 0) return cannot_write();
  const std::string self = fmt::format("/proc/self/fd/{}", fd());
  if (nameless_ &&
      ::linkat(AT_FDCWD, self.c_str(), AT_FDCWD, scratch_.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    return cannot_write();
  }
  int renamed = ::renameat2(AT_FDCWD, scratch_.c_str(), AT_FDCWD, path_.c_str(),
                            replace_ ? 0 : RENAME_NOREPLACE);
  if (renamed != 0 && errno == EINVAL && ::access(path_.c_str(), F_OK) != 0) {
    renamed = ::rename(scratch_.c_str(), path_.c_str());  // The file system lacks the flag.
  }
  if (renamed != 0) return cannot_write();
  Status synced = make_posix_file_system()->sync_folder(parent_of(path_));
  return synced.is(Code::kDenied) ? Status() : synced;
}

}  // namespace vdisk::cli
