#pragma once

namespace vdisk::inline base {

// Call it before starting threads, or at least before anything else uses gRPC.
// - Its failures reach callers as statuses, so its own lines are silenced.
// - Each thread polls only its own sockets. By default any may poll all, and then has to wake
//   the one that was waiting, which halves the rate of messages.
// - Debian's Abseil would search for deadlocks at each lock.
void prepare_grpc();

}  // namespace vdisk::inline base
