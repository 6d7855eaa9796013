#include "cli/framework/time_limit.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>

#include "base/clock.h"
#include "base/stream_io.h"
#include "base/unique_fd.h"

namespace vdisk::cli {
namespace {

// A report crosses the pipe as one byte with the error's code (zero for success), then the error's
// message and the report's text, each ended by a zero byte.
std::string encode_report(const Report& report) {
  const Error error = report.outcome ? Error{} : report.outcome.error();
  return static_cast<char>(error.code) + error.message + '\0' + report.text + '\0';
}

std::optional<Report> decode_report(std::string_view bytes) {
  const size_t split = bytes.find('\0', 1);
  if (split == std::string_view::npos || split + 1 == bytes.size() || bytes.back() != '\0')
    return std::nullopt;
  Report report{std::string(bytes.substr(split + 1, bytes.size() - split - 2)), {}};
  if (bytes[0] != 0)
    report.outcome = fail(static_cast<Code>(bytes[0]), "{}", bytes.substr(1, split - 1));
  return report;
}

// Appends all that comes through `pipe` to `bytes`. Returns false if it is still open at
// `deadline`.
bool read_until(int pipe, Clock::Time deadline, std::string& bytes) {
  std::array<char, 4096> part{};
  for (pollfd wanted{pipe, POLLIN, 0}; Clock::system().now() < deadline;) {
    if (::poll(&wanted, 1, 100) <= 0) continue;
    const ssize_t length = TEMP_FAILURE_RETRY(::read(pipe, part.data(), part.size()));
    if (length <= 0) return true;
    bytes.append(part.data(), length);
  }
  return false;
}

}  // namespace

Result<std::optional<Report>> run_within(std::chrono::seconds limit,
                                         const std::function<void(const Deliver&)>& work) {
  const auto deadline = Clock::system().now() + limit;
  // The child writes to a file in memory, which is copied to standard error at the end. A hung
  // child that kept this process's own output open would make the reader of that output hang too.
  const UniqueFd log(::memfd_create("vdisk-log", MFD_CLOEXEC));
  std::array<int, 2> ends{};
  if (!log || ::pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno(errno, "cannot make a pipe");
  const UniqueFd reading(ends[0]);
  UniqueFd writing(ends[1]);
  const pid_t child = ::fork();
  if (child < 0) {
    // Do the work here, without a limit: on a machine that is out of processes, the user needs
    // 'vdisk status' more than ever.
    std::optional<Report> delivered;
    work([&](const Report& report) { delivered = report; });
    return delivered;
  }
  if (child == 0) {
    ::prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::dup2(log.get(), fd);
    const Deliver deliver = [&](const Report& report) {
      // If this fails, the parent has gone, and nobody is left to tell.
      best_effort(write_all(writing.get(), encode_report(report), "a pipe"));
    };
    try {
      work(deliver);
    } catch (const std::exception& error) {
      deliver({"", fail(Code::kIo, "{}", error.what())});
    }
    ::_exit(0);
  }
  writing.reset();
  std::string bytes;
  const bool has_ended = read_until(reading.get(), deadline, bytes);
  has_ended ? ::waitpid(child, nullptr, 0) : ::kill(child, SIGKILL);

  std::string logged(std::max<off_t>(::lseek(log.get(), 0, SEEK_END), 0), '\0');
  // A failure to write to standard error has nowhere to be reported.
  if (::pread(log.get(), logged.data(), logged.size(), 0) > 0)
    best_effort(write_all(STDERR_FILENO, logged, "standard error"));
  auto report = decode_report(bytes);
  if (!report && has_ended) return fail(Code::kIo, "the process that did the work ended early");
  return report;
}

}  // namespace vdisk::cli
