#include "base/child.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <csignal>
#include <fstream>
#include <span>

#include "base/text.h"

namespace vdisk::inline base {
namespace {

constexpr int kCannotRun = 127;

// Runs between fork and exec. It must not allocate, since another thread of the parent may have
// held malloc's lock at the fork.
[[noreturn]] void exec_in_child(char* const* argv, char* const* environment, std::array<int, 4> fds,
                                std::span<char> pid_digits) {
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  std::signal(SIGPIPE, SIG_DFL);
  std::to_chars(pid_digits.data(), pid_digits.data() + pid_digits.size(), ::getpid());
  for (int& fd : fds) fd = ::fcntl(fd, F_DUPFD_CLOEXEC, 4);
  for (int to = 0; to < 4; ++to) ::dup2(fds[to], to);
  ::execvpe(argv[0], argv, environment);
  ::_exit(kCannotRun);
}

// Killing only a shell would leave its commands running. The process is stopped first, so that it
// neither starts nor reaps a child while they are listed.
void kill_with_children(pid_t pid) {
  ::kill(pid, SIGSTOP);
  std::ifstream children(fmt::format("/proc/{0}/task/{0}/children", pid));
  for (pid_t child = 0; children >> child;) kill_with_children(child);
  ::kill(pid, SIGKILL);
}

}  // namespace

Result<std::unique_ptr<Child>> Child::start(const std::vector<std::string>& command,
                                            Streams streams) {
  std::unique_ptr<Child> child(new Child(command.front()));
  child->errors_.reset(::memfd_create("errors", MFD_CLOEXEC));
  const UniqueFd null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  if (streams.errors < 0) streams.errors = child->errors_.get();
  std::array fds{streams.in, streams.out, streams.errors, streams.fd3};
  for (int& fd : fds) fd = fd < 0 ? null.get() : fd;

  std::vector<char*> argv;
  for (const std::string& word : command) argv.push_back(const_cast<char*>(word.c_str()));
  argv.push_back(nullptr);
  std::string listen_fds = "LISTEN_FDS=1";
  std::string listen_pid = "LISTEN_PID=" + std::string(12, '\0');
  std::vector<char*> environment;
  if (streams.listening) environment = {listen_fds.data(), listen_pid.data()};
  for (char** entry = ::environ; *entry != nullptr; ++entry) environment.push_back(*entry);
  environment.push_back(nullptr);

  child->pid_ = ::fork();
  if (child->pid_ == 0)
    exec_in_child(argv.data(), environment.data(), fds, std::span(listen_pid).last(12));
  if (child->pid_ < 0) return fail_errno(errno, command.front());
  return child;
}

Result<std::unique_ptr<Child>> Child::start(const std::vector<std::string>& command,
                                            Streams streams, UniqueFd& output) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno(errno, command.front());
  output.reset(ends[0]);
  const UniqueFd write_end(streams.out = ends[1]);
  // A larger pipe, where that is allowed, means fewer switches between the two processes.
  ::fcntl(ends[1], F_SETPIPE_SZ, 1 << 20);
  return start(command, streams);
}

Child::~Child() {
  if (pid_ < 0 || exit_code_) return;
  kill_with_children(pid_);
  exit_code();
}

bool Child::is_running_after(std::chrono::milliseconds time) const {
  if (exit_code_) return false;
  const UniqueFd ending(static_cast<int>(::syscall(SYS_pidfd_open, pid_, 0)));
  pollfd polled{ending.get(), POLLIN, 0};
  const auto limit = static_cast<int>(std::min<int64_t>(time.count(), INT32_MAX));
  return ending && ::poll(&polled, 1, limit) == 0;
}

int Child::exit_code() {
  if (!exit_code_) {
    int status = 0;
    if (TEMP_FAILURE_RETRY(::waitpid(pid_, &status, 0)) < 0) status = SIGKILL;
    exit_code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return *exit_code_;
}

std::string Child::last_error_line() const {
  std::array<char, 1000> buffer{};
  const off_t from = std::max<off_t>(::lseek(errors_.get(), 0, SEEK_END) - std::ssize(buffer), 0);
  std::string_view text(
      buffer.data(),
      std::max<ssize_t>(::pread(errors_.get(), buffer.data(), buffer.size(), from), 0));
  text = text.substr(0, text.find_last_not_of("\r\n") + 1);
  return one_line(text.substr(text.rfind('\n') + 1));
}

Status Child::wait() {
  const int code = exit_code();
  if (code == 0) return {};
  if (code == kCannotRun) return fail(Code::kNotFound, "cannot run {}; install it", program_);
  std::array<char, 1000> buffer{};
  std::string_view text(
      buffer.data(), std::max<ssize_t>(::pread(errors_.get(), buffer.data(), buffer.size(), 0), 0));
  text.remove_prefix(std::min(text.find_first_not_of('\n'), text.size()));
  if (text.empty()) return fail(Code::kIo, "{} ended with status {}", program_, code);
  return fail(Code::kIo, "{}", one_line(text.substr(0, text.find('\n'))));
}

}  // namespace vdisk::inline base
