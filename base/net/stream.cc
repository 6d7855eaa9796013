// The packets are raw bytes, so this uses the calls that generated stubs are made of.
#include "base/net/stream.h"

#include <absl/strings/numbers.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/method_handler.h>
#include <grpcpp/support/sync_stream.h>

#include <algorithm>
#include <list>

#include "base/net/channel.h"
#include "base/text.h"

namespace vdisk::inline base {
namespace {

using grpc::ByteBuffer;
using grpc::internal::RpcMethod;

constexpr std::chrono::milliseconds kPing{2500};
constexpr int kMostStreams = 2048;

std::string method_of(const std::string& service) { return "/vdisk.peer.v1.Peer/" + service; }

ByteBuffer wrap(std::string packet) {
  auto* const owned = new std::string(std::move(packet));
  const grpc::Slice slice(
      owned->data(), owned->size(), [](void* done) { delete static_cast<std::string*>(done); },
      owned);
  return {&slice, 1};
}

template <typename Calls>
bool read_packet(Calls& calls, std::string& packet) {
  ByteBuffer buffer;
  std::vector<grpc::Slice> slices;
  if (!calls.Read(&buffer)) return false;
  packet.clear();
  packet.reserve(buffer.Length());
  if (!buffer.Dump(&slices).ok()) return false;
  for (const grpc::Slice& slice : slices) {
    packet.append(reinterpret_cast<const char*>(slice.begin()), slice.size());
  }
  return true;
}

class ClientStream final : public DialedStream {
 public:
  ClientStream(std::shared_ptr<grpc::Channel> channel, const std::string& service)
      : channel_(std::move(channel)), method_(method_of(service)) {}
  ~ClientStream() override {
    if (!calls_) return;
    context_.TryCancel();
    calls_->Finish();
  }

  void begin() override {
    calls_.reset(grpc::internal::ClientReaderWriterFactory<ByteBuffer, ByteBuffer>::Create(
        channel_.get(), RpcMethod(method_.c_str(), RpcMethod::BIDI_STREAMING), &context_));
  }
  bool send(std::string packet) override { return calls_->Write(wrap(std::move(packet))); }
  bool receive(std::string& packet) override { return read_packet(*calls_, packet); }
  void cancel() override { context_.TryCancel(); }

  Error finish() override {
    const grpc::Status status = std::exchange(calls_, nullptr)->Finish();
    const std::string& details = status.error_details();
    return {details.size() == 1 ? static_cast<Code>(details[0]) : Code::kUnavailable,
            status.ok() ? "it closed the connection" : one_line(status.error_message())};
  }

 private:
  const std::shared_ptr<grpc::Channel> channel_;
  const std::string method_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientReaderWriter<ByteBuffer, ByteBuffer>> calls_;
};

class GrpcDialer final : public Dialer {
 public:
  explicit GrpcDialer(std::shared_ptr<grpc::Channel> channel) : channel_(std::move(channel)) {}

  std::unique_ptr<DialedStream> stream(const std::string& service) override {
    return std::make_unique<ClientStream>(channel_, service);
  }

 private:
  const std::shared_ptr<grpc::Channel> channel_;
};

using ServerCalls = grpc::ServerReaderWriter<ByteBuffer, ByteBuffer>;

class ServerStream final : public Stream {
 public:
  ServerStream(grpc::ServerContext& context, ServerCalls& calls)
      : context_(context), calls_(calls) {}

  bool send(std::string packet) override { return calls_.Write(wrap(std::move(packet))); }
  bool receive(std::string& packet) override { return read_packet(calls_, packet); }
  void cancel() override { context_.TryCancel(); }

 private:
  grpc::ServerContext& context_;
  ServerCalls& calls_;
};

class Methods final : public grpc::Service {
 public:
  explicit Methods(const Listener::Services& services) {
    using Handler = grpc::internal::BidiStreamingHandler<Methods, ByteBuffer, ByteBuffer>;
    for (const auto& [name, service] : services) {
      const auto run = [service](Methods*, grpc::ServerContext* context, ServerCalls* calls) {
        ServerStream stream(*context, *calls);
        const Status served = service(stream);
        if (served) return grpc::Status::OK;
        return grpc::Status(grpc::FAILED_PRECONDITION, served.error().message,
                            std::string(1, static_cast<char>(served.error().code)));
      };
      AddMethod(new grpc::internal::RpcServiceMethod(names_.emplace_back(method_of(name)).c_str(),
                                                     RpcMethod::BIDI_STREAMING,
                                                     new Handler(run, this)));
    }
  }

 private:
  std::list<std::string> names_;
};

std::shared_ptr<grpc::ServerCredentials> credentials_of(const Tls& tls) {
  if (!tls) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options(
      GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = tls.authority;
  options.pem_key_cert_pairs.push_back({tls.key, tls.certificate});
  return grpc::SslServerCredentials(options);
}

class GrpcListener final : public Listener {
 public:
  explicit GrpcListener(const Services& services) : methods_(services) {}
  ~GrpcListener() override {
    if (server_) server_->Shutdown(gpr_time_0(GPR_CLOCK_MONOTONIC));
  }

  Status listen(const std::string& address, const Tls& tls) {
    grpc::ServerBuilder builder;
    builder.AddListeningPort(address, credentials_of(tls));
    builder.RegisterService(&methods_);
    builder.SetMaxReceiveMessageSize(kLargestPacket);
    builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(kMostStreams));
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, static_cast<int>(kPing.count()));
    builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, static_cast<int>(kPing.count()));
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
    server_ = builder.BuildAndStart();
    if (server_) return {};
    return fail(
        Code::kIo,
        "cannot listen at {}; it must be an address of this machine, and a port that is free",
        quote(address));
  }

 private:
  Methods methods_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

Status check_address(const std::string& address, std::string_view what) {
  const size_t colon = std::min(address.rfind(':'), address.size());
  std::string_view host = std::string_view(address).substr(0, colon);
  const std::string port = address.substr(std::min(colon + 1, address.size()));
  const bool is_bracketed = host.size() > 2 && host.front() == '[' && host.back() == ']';
  if (is_bracketed) host = host.substr(1, host.size() - 2);
  const auto is_allowed = [&](unsigned char c) {
    return std::isalnum(c) != 0 || c == '.' || c == '-' || c == '_' || (c == ':' && is_bracketed);
  };
  // gRPC would take these two for schemes.
  const bool is_host = !host.empty() && host.size() <= 253 &&
                       std::ranges::all_of(host, is_allowed) && host != "unix" &&
                       host != "unix-abstract";
  uint32_t number = 0;
  if (is_host && absl::SimpleAtoi(port, &number) && std::to_string(number) == port && number > 0 &&
      number <= 65535) {
    return {};
  }
  return fail(Code::kInvalid, "{} {} is not HOST:PORT", what, quote(address));
}

std::unique_ptr<Dialer> Dialer::to(const std::string& address, const Tls& tls) {
  return std::make_unique<GrpcDialer>(open_channel(address, tls, kPeerName, kPing));
}

Result<std::unique_ptr<Listener>> Listener::start(const std::string& address, const Tls& tls,
                                                  const Services& services) {
  silence_grpc();
  auto listener = std::make_unique<GrpcListener>(services);
  VDISK_TRY(listener->listen(address, tls));
  return listener;
}

}  // namespace vdisk::inline base
