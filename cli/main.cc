#include <fcntl.h>

#include <csignal>
#include <cstdlib>
#include <exception>

#include "base/allocator.h"
#include "base/rpc/grpc_setup.h"
#include "cli/commands/command_line.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// Otherwise a file of the store could get the number of a closed stream, and our output with it.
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
  std::signal(SIGCHLD, SIG_DFL);  // If ignored, no exit status of a child would reach us.
  try {
    const Invocation invocation = VDISK_TRY(parse_command_line(argc, argv));
    if (invocation.command == nullptr) return print(invocation.text);
    return invocation.command(invocation.arguments);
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
