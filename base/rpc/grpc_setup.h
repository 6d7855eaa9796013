#pragma once

namespace vdisk::inline base {

// Call it before starting threads, or at least before anything else uses gRPC.
// - Its failures reach callers as statuses, so its own lines are silenced.
// - It polls with epoll. Its other engine is quicker, but needs a new descriptor for each call, and
//   aborts or overruns its stack when there is none.
// - Debian's Abseil would search for deadlocks at each lock.
void prepare_grpc();

}  // namespace vdisk::inline base
