// Opens gRPC channels with settings that suit a small cluster. gRPC's types are only declared here,
// so a caller includes gRPC's headers itself.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/net/tls.h"

struct gpr_timespec;
namespace grpc {
class Channel;
}

namespace vdisk::inline base {

inline constexpr int kLargestPacket = 4 * kMiB;

// Opens a channel that shares its connection with no other, uses no proxy, and reconnects promptly.
// It drops a connection that has been silent for twice `ping`. With `tls`, the server's certificate
// must be for `name`, or for the address's host if `name` is empty.
std::shared_ptr<grpc::Channel> open_channel(const std::string& address, const Tls& tls,
                                            const std::string& name,
                                            std::chrono::milliseconds ping);

// Returns the deadline that is `time` from now, on gRPC's monotonic clock.
gpr_timespec deadline_in(std::chrono::microseconds time);

// The channel arguments that both ends of a connection have.
std::vector<std::pair<const char*, int>> stream_settings(std::chrono::milliseconds ping);

}  // namespace vdisk::inline base
