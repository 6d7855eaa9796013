// The vdisk program. It prepares the process, and runs one of the commands in cli/commands.
#include <fcntl.h>

#include <csignal>
#include <cstdlib>
#include <exception>

#include "base/allocator.h"
#include "base/rpc/grpc_setup.h"
#include "cli/commands/table.h"
#include "cli/framework/command_line.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// Opens /dev/null in place of each standard stream that is closed. Otherwise a file of the store
// could get that descriptor, and our output would be written into it. Each is opened in the wrong
// direction, so that using it still fails.
void fill_standard_streams() {
  for (int fd = 0; fd <= STDERR_FILENO; ++fd) {
    if (::fcntl(fd, F_GETFD) < 0) ::open("/dev/null", fd == 0 ? O_WRONLY : O_RDONLY);
  }
}

Status run(int argc, const char* const* argv) {
  fill_standard_streams();
  tune_allocator();
  prepare_grpc();
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // The parent may have left SIGCHLD ignored, and then no child's exit status would reach us.
  std::signal(SIGCHLD, SIG_DFL);
  try {
    return run_command_line(command_table(), argc, argv);
  } catch (const std::exception& error) {
    return fail(Code::kIo, "{}", error.what());
  }
}

}  // namespace
}  // namespace vdisk::cli

int main(int argc, char** argv) {
  const vdisk::Status status = vdisk::cli::run(argc, argv);
  if (status) return 0;
  vdisk::cli::warn(status.error().message);
  return status.is(vdisk::Code::kInvalid) ? 2 : 1;
}
