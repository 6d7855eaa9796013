#include "cli/images/new_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>

#include "base/file_system.h"
#include "base/ids.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

// The file that the signal handler is to remove. It is a static because a handler has no argument
// that could carry it.
std::atomic<const NewFile*>& unfinished() {
  static std::atomic<const NewFile*> file;
  return file;
}

}  // namespace

NewFile::NewFile(std::string path, bool replace)
    : path_(std::move(path)),
      scratch_folder_(fmt::format("{}/.vdisk-{}", parent_of(path_), format_id(random_id()))),
      scratch_(scratch_folder_ + path_.substr(path_.rfind('/'))),
      replace_(replace) {
  unfinished() = this;
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) {
    if (std::signal(signal, remove_and_die) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
}

NewFile::~NewFile() {
  remove_scratch();
  unfinished() = nullptr;
}

void NewFile::remove_scratch() const {
  ::unlink(scratch_.c_str());
  ::rmdir(scratch_folder_.c_str());
}

void NewFile::remove_and_die(int signal) {
  if (const NewFile* file = unfinished()) file->remove_scratch();
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

Failure NewFile::cannot_write() const {
  const int number = errno;
  return fail_errno(number, "cannot write " + quote(path_));
}

Result<std::unique_ptr<NewFile>> NewFile::start(const std::string& path, bool replace,
                                                Writer writer) {
  std::string target = VDISK_TRY(absolute_path(path, "file"));
  std::unique_ptr<NewFile> file(new NewFile(std::move(target), replace));
  if (writer == Writer::kUs) {
    file->fd_.reset(::open(parent_of(file->path_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666));
  }
  file->nameless_ = static_cast<bool>(file->fd_);
  if (!file->fd_ && ::mkdir(file->scratch_folder_.c_str(), 0700) == 0) {
    file->fd_.reset(::open(file->scratch_.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0666));
  }
  if (!file->fd_) return file->cannot_write();
  return file;
}

Status NewFile::publish() {
  if (struct stat old{}; replace_ && ::stat(path_.c_str(), &old) == 0) {
    // Failures are ignored: only root may give a file to another user, and some file systems have
    // neither owners nor modes.
    std::ignore = ::fchown(fd(), old.st_uid, old.st_gid);
    ::fchmod(fd(), old.st_mode & 0777);
  }
  if (::fsync(fd()) != 0) return cannot_write();
  const std::string self = fmt::format("/proc/self/fd/{}", fd());
  if (nameless_ &&
      (::mkdir(scratch_folder_.c_str(), 0700) != 0 ||
       ::linkat(AT_FDCWD, self.c_str(), AT_FDCWD, scratch_.c_str(), AT_SYMLINK_FOLLOW) != 0)) {
    return cannot_write();
  }
  int renamed = ::renameat2(AT_FDCWD, scratch_.c_str(), AT_FDCWD, path_.c_str(),
                            replace_ ? 0 : RENAME_NOREPLACE);
  if (renamed != 0 && errno == EINVAL && ::access(path_.c_str(), F_OK) != 0) {
    // The file system does not support RENAME_NOREPLACE.
    renamed = ::rename(scratch_.c_str(), path_.c_str());
  }
  if (renamed != 0) return cannot_write();
  Status synced = make_posix_file_system()->sync_folder(parent_of(path_));
  return synced.is(Code::kDenied) ? Status() : synced;
}

}  // namespace vdisk::cli
