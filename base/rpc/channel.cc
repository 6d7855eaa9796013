#include "base/rpc/channel.h"

#include <grpc/support/time.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

namespace vdisk::inline base {

std::shared_ptr<grpc::Channel> open_channel(const std::string& address, const Tls& tls,
                                            const std::string& name,
                                            std::chrono::milliseconds ping) {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kLargestPacket);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);

  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, 1000);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 300);
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 2000);  // How long an attempt may take.
  for (const auto& [setting, value] : stream_settings(ping)) arguments.SetInt(setting, value);
  if (tls && !name.empty()) arguments.SetSslTargetNameOverride(name);
  const auto credentials = tls ? grpc::SslCredentials({tls.authority, tls.key, tls.certificate})
                               : grpc::InsecureChannelCredentials();
  return grpc::CreateCustomChannel("dns:///" + address, credentials, arguments);
}

gpr_timespec deadline_in(std::chrono::microseconds time) {
  return gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                      gpr_time_from_micros(time.count(), GPR_TIMESPAN));
}

std::vector<std::pair<const char*, int>> stream_settings(std::chrono::milliseconds ping) {
  return {{GRPC_ARG_ENABLE_CHANNELZ, 0},
          {GRPC_ARG_KEEPALIVE_TIME_MS, ping.count()},
          {GRPC_ARG_KEEPALIVE_TIMEOUT_MS, ping.count()},
          {GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0},
          // Use a fixed flow-control window, instead of the pings that would measure the best one.
          {GRPC_ARG_HTTP2_BDP_PROBE, 0},
          {GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kLargestPacket}};
}

}  // namespace vdisk::inline base
