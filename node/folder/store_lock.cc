#include "node/folder/store_lock.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <array>
#include <cerrno>
#include <fstream>
#include <sstream>

#include "base/text.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

// Each note has this length, so that it replaces the last one without a truncation.
constexpr size_t kNoteSize = 256;

std::string first_line_of(const std::string& path) {
  std::string line;
  std::getline(std::ifstream(path), line);
  return line;
}

// Identifies the machine's boot and the pid namespace. A pid means the same to two processes only
// if they agree on this. It is read only once, since a holder must be able to rewrite its note when
// it has no descriptor left.
const std::string& pid_namespace() {
  static const auto* const name = [] {
    struct stat status{};
    ::stat("/proc/self/ns/pid", &status);
    return new std::string(
        fmt::format("{}/{}", first_line_of("/proc/sys/kernel/random/boot_id"), status.st_ino));
  }();
  return *name;
}

// Whether the process is within a few descriptors of its limit. A holder turns commands away a
// little before it has used them all.
bool is_out_of_descriptors(int64_t pid) {
  constexpr int kFew = 32;
  rlimit limit{};
  if (::prlimit(static_cast<pid_t>(pid), RLIMIT_NOFILE, nullptr, &limit) != 0) return false;
  struct stat link{};
  int unused = 0;
  for (rlim_t fd = limit.rlim_cur; fd > 0; --fd) {
    if (::lstat(fmt::format("/proc/{}/fd/{}", pid, fd - 1).c_str(), &link) != 0) ++unused;
    if (unused > kFew) return false;
  }
  return true;
}

}  // namespace

bool HolderNote::is_stopped() const {
  return is_local &&
         first_line_of(fmt::format("/proc/{}/stat", pid)).find(") T ") != std::string::npos;
}

std::string HolderNote::explain_silence() const {
  if (!is_local) {
    return fmt::format("process {} on host {} holds it, and does not answer here; run vdisk there",
                       pid, quote(host));
  }
  if (is_stopped())
    return fmt::format("process {0} holds it, and is stopped; resume it with 'kill -CONT {0}'",
                       pid);
  if (is_out_of_descriptors(pid)) {
    return fmt::format(
        "process {} holds it, and does not answer, since it has too many open files; raise its "
        "limit with prlimit",
        pid);
  }
  return fmt::format(
      "process {} holds it, and does not answer; see its log, and whether the store's file system "
      "hangs",
      pid);
}

std::optional<HolderNote> read_holder_note(int folder) {
  const UniqueFd file(::openat(folder, kHolderFile, O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  if (!file || ::flock(file.get(), LOCK_SH | LOCK_NB) == 0) return std::nullopt;
  std::string text(kNoteSize, ' ');
  if (::pread(file.get(), text.data(), text.size(), 0) <= 0) return std::nullopt;
  HolderNote note;
  std::string space;
  if (!(std::istringstream(text) >> note.pid >> space >> note.host) || note.pid <= 0)
    return std::nullopt;
  note.is_local = space == pid_namespace();
  return note;
}

StoreLock::~StoreLock() {
  if (file_ && ::faccessat(folder_.get(), kStoreLabel, F_OK, 0) != 0 && errno == ENOENT)
    ::unlinkat(folder_.get(), kHolderFile, 0);
}

Status StoreLock::lock_holder_file() {
  const auto cannot = [&](int number) {
    return fail_errno(number, "cannot lock " + quote(path_ + "/" + kHolderFile));
  };
  UniqueFd file(
      ::openat(folder_.get(), kHolderFile, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
  if (!file)
    return errno == EROFS ? fail(Code::kReadOnly, "{}", cannot(EROFS).value().message)
                          : cannot(errno);
  const int number = ::flock(file.get(), LOCK_EX | LOCK_NB) == 0 ? 0 : errno;
  if (number != 0 && number != EWOULDBLOCK) return cannot(number);
  // The last holder may have removed the file since it was opened.
  struct stat status{};
  if (number != 0 || (::fstat(file.get(), &status) == 0 && status.st_nlink == 0))
    return fail(Code::kBusy, "store {} is held by another process", quote(path_));
  file_ = std::move(file);
  best_effort(write_note());  // The note only improves error messages.
  return {};
}

Status StoreLock::write_note() const {
  std::array<char, HOST_NAME_MAX + 1> host{};
  ::gethostname(host.data(), host.size() - 1);
  std::string note = fmt::format("{} {} {}", ::getpid(), pid_namespace(), host.data());
  note.resize(kNoteSize - 1, ' ');
  note += '\n';
  if (!file_ || ::pwrite(file_.get(), note.data(), note.size(), 0) >= 0) return {};
  const int number = errno;
  return fail_errno(number, "cannot write in store " + quote(path_));
}

Status StoreLock::sync_note() const {
  if (!file_ || ::fdatasync(file_.get()) == 0) return {};
  const int number = errno;
  return fail_errno(number, "cannot sync in store " + quote(path_));
}

}  // namespace vdisk::node
