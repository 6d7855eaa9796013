#include "cli/framework/pipeline.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/unique_fd.h"

namespace vdisk::cli {

void close_pipe_end(int fd) {
  const UniqueFd null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  ::dup2(null.get(), fd);
}

}  // namespace vdisk::cli
