// Process-wide settings of gRPC.
#pragma once

namespace vdisk::inline base {

// Call this before starting threads, or at least before anything else uses gRPC.
// - It silences gRPC's log, since gRPC's failures reach callers as statuses.
// - It makes gRPC poll with epoll. The other engine is quicker, but needs a new descriptor for each
//   call, and aborts or overruns its stack when there is none.
// - It turns off Abseil's deadlock detection, which Debian's build runs at each lock.
void prepare_grpc();

}  // namespace vdisk::inline base
