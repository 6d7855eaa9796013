// gRPC set up for a small cluster. Only for files that use gRPC themselves.
#pragma once

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "base/net/tls.h"

namespace vdisk::inline base {

inline constexpr int kLargestPacket = 4 * kMiB;

// A connection of its own, through no proxy, which is remade promptly. A silent one is given up
// after twice `ping`. With `tls`, the other end must be `name`, or else the address's host.
std::shared_ptr<grpc::Channel> open_channel(const std::string& address, const Tls& tls,
                                            const std::string& name,
                                            std::chrono::milliseconds ping);

// On the monotonic clock.
gpr_timespec deadline_in(std::chrono::microseconds time);

// The channel arguments that both ends of a connection have.
std::vector<std::pair<const char*, int>> stream_settings(std::chrono::milliseconds ping);

}  // namespace vdisk::inline base
