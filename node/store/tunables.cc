#include "node/store/tunables.h"

#include <algorithm>
#include <array>

#include "base/net/tcp.h"
#include "base/size.h"

namespace vdisk::node {
namespace {

// A size below `least` is raised to it, and not refused.
template <typename T>
Status set_size(const std::string& value, T& to, uint64_t least) {
  to = std::max(VDISK_TRY(parse_size(value)), least);
  return {};
}

Status set_time(const std::string& value, std::chrono::milliseconds& to) {
  to = VDISK_TRY(parse_seconds(value));
  return {};
}

constexpr auto kTunables = std::to_array<Tunable>({
    {"metrics", "HOST:PORT", "Serve Prometheus metrics there, at /metrics",
     [](const std::string& value, Options& to) {
       to.metrics_address = value;
       return check_listening_address(value, "the metrics' address");
     }},
    {"client-timeout", "TIME", "After how long a dead TCP client is let go; default 120",
     [](const std::string& value, Options& to) { return set_time(value, to.client_timeout); }},
    {"map-cache", "SIZE", "Memory for the disks' maps; default 64M",
     [](const std::string& value, Options& to) { return set_size(value, to.map_cache_bytes, 0); }},
    {"pass-memory", "SIZE", "Memory for each of gc, dedup and scrub; default 48M",
     [](const std::string& value, Options& to) {
       return set_size(value, to.blockdev.pass_memory_bytes, kMiB);
     }},
    {"patience", "TIME", "In a cluster, how long requests wait for missing nodes; default 30",
     [](const std::string& value, Options& to) { return set_time(value, to.blockdev.patience); }},
    {"absence", "TIME", "After how long a silent node's copies are rebuilt; default 30",
     [](const std::string& value, Options& to) { return set_time(value, to.blockdev.absence); }},
    {"repair-rate", "SIZE", "What this node copies in a second to rebuild them; default 128M",
     [](const std::string& value, Options& to) {
       return set_size(value, to.blockdev.repair_rate, kMiB);
     }},
});

}  // namespace

std::span<const Tunable> tunables() { return kTunables; }

const Tunable* find_tunable(std::string_view name) {
  const auto* const found = std::ranges::find(kTunables, name, &Tunable::name);
  return found == kTunables.end() ? nullptr : found;
}

}  // namespace vdisk::node
