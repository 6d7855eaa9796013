#include "base/rpc/grpc_setup.h"

#include <absl/synchronization/mutex.h>
#include <grpc/support/log.h>

#include <cstdlib>

namespace vdisk::inline base {

// NOLINTBEGIN(concurrency-mt-unsafe)
void prepare_grpc() {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  ::setenv("GRPC_POLL_STRATEGY", "epoll1", 1);
  if (std::getenv("GRPC_VERBOSITY") == nullptr) gpr_set_log_function([](gpr_log_func_args*) {});
}
// NOLINTEND(concurrency-mt-unsafe)

}  // namespace vdisk::inline base
