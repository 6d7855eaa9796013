#include "base/daemon_log.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>

#include "base/stream_io.h"
#include "base/text.h"

namespace vdisk::inline base {
namespace {

// A process inherits JOURNAL_STREAM even if its standard error has been redirected. So the variable
// counts only if it names the device and inode of standard error.
bool goes_to_journald() {
  const char* const stream = std::getenv("JOURNAL_STREAM");  // NOLINT(concurrency-mt-unsafe)
  struct stat status{};
  return stream != nullptr && ::fstat(STDERR_FILENO, &status) == 0 &&
         stream == fmt::format("{}:{}", status.st_dev, status.st_ino);
}

}  // namespace

void write_log(Severity severity, std::string_view line) {
  const std::string lead =
      goes_to_journald() ? fmt::format("<{}>", static_cast<int>(severity)) : "vdisk: ";
  // A failure to log cannot be reported anywhere.
  best_effort(write_all(STDERR_FILENO, fmt::format("{}{}\n", lead, one_line(line)), ""));
}

}  // namespace vdisk::inline base
