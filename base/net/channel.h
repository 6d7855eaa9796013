// gRPC set up for a small cluster. Only for files that use gRPC themselves.
#pragma once

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>

#include <chrono>
#include <memory>
#include <string>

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
gpr_timespec deadline_in(std::chrono::milliseconds time);

// Its failures reach callers as statuses, so its own lines would only repeat them.
void silence_grpc();

}  // namespace vdisk::inline base
