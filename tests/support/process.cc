#include "tests/support/process.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <array>
#include <chrono>
#include <csignal>
#include <stdexcept>
#include <thread>

#include "base/stream_io.h"

namespace vdisk::test {
namespace {

std::string content_of(const UniqueFd& fd) {
  struct stat status{};
  VDISK_CHECK(::fstat(fd.get(), &status) == 0);
  std::string content(status.st_size, '\0');
  VDISK_CHECK(::pread(fd.get(), content.data(), content.size(), 0) == status.st_size);
  return content;
}

}  // namespace

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

void wait_until(std::string_view what, const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(2);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) {
      throw std::runtime_error(fmt::format("gave up waiting until {}", what));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
}

Process::Process(const Words& command)
    : out_(::memfd_create("out", MFD_CLOEXEC)), err_(::memfd_create("err", MFD_CLOEXEC)) {
  std::array<int, 2> ends{};
  VDISK_CHECK(::pipe2(ends.data(), O_CLOEXEC) == 0);
  const UniqueFd read_end(ends[0]);
  in_.reset(ends[1]);
  std::vector<char*> argv;
  for (const std::string& word : command) argv.push_back(const_cast<char*>(word.c_str()));
  argv.push_back(nullptr);

  pid_ = ::fork();
  VDISK_CHECK(pid_ >= 0);
  if (pid_ > 0) return;
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (const int signal : {SIGPIPE, SIGINT, SIGHUP}) std::signal(signal, SIG_DFL);
  ::dup2(read_end.get(), STDIN_FILENO);
  ::dup2(out_.get(), STDOUT_FILENO);
  ::dup2(err_.get(), STDERR_FILENO);
  ::execvp(argv[0], argv.data());
  ::_exit(127);
}

Process::~Process() {
  if (!running()) return;
  ::kill(pid_, SIGKILL);
  ::waitpid(pid_, nullptr, 0);
}

bool Process::feed(std::string_view bytes) { return write_all(in_.get(), bytes, "").has_value(); }
std::string Process::out() const { return content_of(out_); }
std::string Process::err() const { return content_of(err_); }

bool Process::running() {
  if (int status = 0; !code_ && ::waitpid(pid_, &status, WNOHANG) == pid_) {
    code_ = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  }
  return !code_;
}

Outcome Process::wait() {
  in_.reset();
  wait_until("a process ends", [&] { return !running(); });
  return {code_.value_or(-1), out(), err()};
}

Outcome Process::stop(int signal) {
  if (running()) ::kill(pid_, signal);
  wait_until("a process obeys a signal", [&] { return !running(); });
  return wait();
}

void Process::pause() const {
  ::kill(pid_, SIGSTOP);
  siginfo_t stopped{};
  if (::waitid(P_PID, pid_, &stopped, WSTOPPED | WNOWAIT) != 0)
    throw std::runtime_error("a process does not pause");
}

void Process::resume() const { ::kill(pid_, SIGCONT); }

size_t count_of(const std::string& text, std::string_view part) {
  size_t count = 0;
  for (size_t at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++count;
  return count;
}

Outcome run(const Words& command, std::string_view input) {
  Process process(command);
  process.feed(input);
  return process.wait();
}

std::string run_ok(const Words& command, std::string_view input) {
  Outcome outcome = run(command, input);
  if (outcome.code == 0) return std::move(outcome.out);
  throw std::runtime_error(fmt::format("'{}' exited with {}: {}{}", fmt::join(command, " "),
                                       outcome.code, outcome.err, outcome.out.substr(0, 4000)));
}

}  // namespace vdisk::test
