#include "base/rpc/hub.h"

#include <grpcpp/alarm.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <atomic>
#include <charconv>
#include <map>
#include <system_error>
#include <thread>

#include "base/mutex.h"
#include "base/rpc/channel.h"
#include "base/rpc/pending_connections.h"
#include "base/text.h"

namespace vdisk::inline base {
namespace {

using namespace std::chrono_literals;
using grpc::ByteBuffer;

constexpr std::chrono::milliseconds kPing = 2500ms;
constexpr size_t kMostStreams = 1024;

ByteBuffer wrap(std::string packet) {
  auto* const owned = new std::string(std::move(packet));
  const grpc::Slice slice(
      owned->data(), owned->size(), [](void* done) { delete static_cast<std::string*>(done); },
      owned);
  return {&slice, 1};
}

std::shared_ptr<grpc::ServerCredentials> credentials_of(const Tls& tls) {
  if (!tls) return grpc::InsecureServerCredentials();
  grpc::SslServerCredentialsOptions options(
      GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY);
  options.pem_root_certs = tls.authority;
  options.pem_key_cert_pairs.push_back({tls.key, tls.certificate});
  return grpc::SslServerCredentials(options);
}

// gRPC names the other end like "ipv4:192.0.2.1:40000".
uint16_t port_of_peer(const std::string& peer) {
  uint16_t port = 0;
  std::from_chars(peer.data() + (peer.rfind(':') + 1), peer.data() + peer.size(), port);
  return port;
}

// One gRPC call. Its state goes through kOpening, kReading and kFinishing, each of which is one
// pending operation. At most one write is pending besides.
struct Stream {
  enum Step : uint8_t { kOpening, kReading, kWriting, kFinishing };

  struct ClientSide {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> io;
  };
  struct ServerSide {
    grpc::GenericServerContext context;
    grpc::GenericServerAsyncReaderWriter io{&context};
  };

  // Packs the stream's id and the step into a completion tag, which gRPC never dereferences.
  void* tag(Step step) const {
    return reinterpret_cast<void*>(id.value << 2 | step);  // NOLINT(performance-no-int-to-ptr)
  }

  void read() {
    client ? client->io->Read(&packet, tag(kReading)) : server->io.Read(&packet, tag(kReading));
  }
  void write(const ByteBuffer& bytes) {
    is_writing = true;
    client ? client->io->Write(bytes, tag(kWriting)) : server->io.Write(bytes, tag(kWriting));
  }
  void cancel() {
    if (client) client->context.TryCancel();
    if (server && state != kOpening) server->context.TryCancel();
  }

  StreamId id;
  // Exactly one of these two is set.
  std::unique_ptr<ClientSide> client;
  std::unique_ptr<ServerSide> server;
  Step state = kOpening;
  bool is_writing = false;
  bool is_finished = false;
  bool is_closed = false;
  bool has_delivered = false;
  ByteBuffer packet;
  grpc::Status status;
};

class GrpcHub final : public Hub {
 public:
  GrpcHub(std::string method, Tls tls, Events& events)
      : method_(std::move(method)), tls_(std::move(tls)), events_(events) {
    grpc::ServerBuilder builder;
    acceptor_ = builder.experimental().AddExternalConnectionAcceptor(
        grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
        credentials_of(tls_));
    builder.RegisterAsyncGenericService(&service_);
    builder.SetMaxReceiveMessageSize(kLargestPacket);
    for (const auto& [name, value] : stream_settings(kPing))
      builder.AddChannelArgument(name, value);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
    builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS,
                               static_cast<int>(PendingConnections::kLongestWait / 1ms));
    queue_ = builder.AddCompletionQueue();
    server_ = builder.BuildAndStart();
    VDISK_CHECK(server_ != nullptr);
    accept_next_stream();
  }

  // The server's shutdown waits for its calls, which end only while the queue is polled. So the
  // shutdown runs on another thread, if one can be started.
  ~GrpcHub() override {
    is_shutting_down_ = true;
    for (auto& [id, stream] : streams_) close(id);
    const auto is_awaiting_client = [](const auto& entry) {
      return entry.second.server && entry.second.state == Stream::kOpening;
    };
    const auto shut_down = [this] { server_->Shutdown(gpr_time_0(GPR_CLOCK_MONOTONIC)); };
    std::thread shutdown;
    try {
      shutdown = std::thread(shut_down);
    } catch (const std::system_error&) {
      while (!std::ranges::all_of(streams_, is_awaiting_client)) poll(10ms);
      shut_down();
    }
    while (!streams_.empty()) poll(10ms);
    if (shutdown.joinable()) shutdown.join();
    queue_->Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_->Next(&tag, &ok);) {
    }
    server_.reset();
  }

  StreamId dial(const std::string& address) override {
    Stream& stream = add_stream();
    stream.client = std::make_unique<Stream::ClientSide>();
    grpc::GenericStub stub(open_channel(address, tls_, kPeerName, kPing));
    stream.client->io = stub.PrepareCall(&stream.client->context, method_, queue_.get());
    stream.client->io->StartCall(stream.tag(Stream::kOpening));
    return stream.id;
  }

  bool is_ready(StreamId id) override {
    const auto found = streams_.find(id);
    return found != streams_.end() && found->second.state == Stream::kReading &&
           !found->second.is_writing;
  }

  void send(StreamId id, std::string packet) override {
    streams_.at(id).write(wrap(std::move(packet)));
  }

  void close(StreamId id) override {
    const auto found = streams_.find(id);
    if (found == streams_.end()) return;
    found->second.is_closed = true;
    found->second.cancel();
  }

  void poll(std::chrono::microseconds timeout) override {
    pending_.expire();
    // The number of events is bounded, so that the caller's own work gets its turn.
    for (int left = 64; left > 0; --left, timeout = {}) {
      void* tag = nullptr;
      bool ok = false;
      const gpr_timespec deadline =
          timeout > 0us ? deadline_in(timeout) : gpr_time_0(GPR_CLOCK_MONOTONIC);
      if (queue_->AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return;
      const auto number = reinterpret_cast<uint64_t>(tag);
      if (number == 0) is_waking_ = false;
      if (number != 0)
        complete(streams_.at({number >> 2}), static_cast<Stream::Step>(number & 3), ok);
    }
  }

  void wake() override {
    if (is_waking_.exchange(true)) return;
    const MutexLock lock(alarm_mutex_);
    alarm_.Set(queue_.get(), gpr_time_0(GPR_CLOCK_MONOTONIC), nullptr);
  }

  void adopt(UniqueFd socket) override {
    grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection;
    pending_.add(socket);
    connection.fd = socket.release();
    acceptor_->HandleNewConnection(&connection);
  }

 private:
  Stream& add_stream() {
    const StreamId id{++last_stream_id_};
    streams_[id].id = id;
    return streams_[id];
  }

  void accept_next_stream() {
    Stream& stream = add_stream();
    stream.server = std::make_unique<Stream::ServerSide>();
    service_.RequestCall(&stream.server->context, &stream.server->io, queue_.get(), queue_.get(),
                         stream.tag(Stream::kOpening));
  }

  void complete(Stream& stream, Stream::Step step, bool ok) {
    if (step == Stream::kOpening) on_opened(stream, ok);
    if (step == Stream::kReading)
      read_or_finish(stream, ok ? deliver(stream) : fail(Code::kUnavailable, ""), !ok);
    if (step == Stream::kWriting) stream.is_writing = false;
    if (step == Stream::kFinishing) stream.is_finished = true;
    if (!stream.is_finished || stream.is_writing) return;
    if (!stream.is_closed) {
      const std::string& details = stream.status.error_details();
      events_.on_end(stream.id,
                     {details.size() == 1 ? static_cast<Code>(details[0]) : Code::kUnavailable,
                      one_line(stream.status.error_message())});
    }
    streams_.erase(StreamId(stream.id));
  }

  void on_opened(Stream& stream, bool ok) {
    if (stream.client) {
      read_or_finish(stream, ok ? Status() : fail(Code::kUnavailable, ""), true);
    } else if (!ok || is_shutting_down_) {
      stream.is_finished = stream.is_closed = true;
    } else {
      accept_next_stream();
      Status admitted;
      if (stream.server->context.method() != method_)
        admitted = fail(Code::kUnsupported, "no such service");
      if (streams_.size() > kMostStreams)
        admitted = fail(Code::kBusy, "it has too many connections");
      read_or_finish(stream, admitted, false);
    }
  }

  Status deliver(Stream& stream) {
    grpc::Slice whole;
    if (stream.is_closed || (!stream.packet.TrySingleSlice(&whole).ok() &&
                             !stream.packet.DumpToSingleSlice(&whole).ok())) {
      return fail(Code::kUnavailable, "the stream is closed");
    }
    VDISK_TRY(
        events_.on_packet(stream.id, {reinterpret_cast<const char*>(whole.begin()), whole.size()}));
    if (stream.server && !std::exchange(stream.has_delivered, true))
      pending_.admit(port_of_peer(stream.server->context.peer()));
    return {};
  }

  // Reads the next packet, or finishes the stream if `outcome` is an error. `has_ended` says that
  // the other end or the network has ended the stream, and not this end.
  void read_or_finish(Stream& stream, const Status& outcome, bool has_ended) {
    stream.state = outcome ? Stream::kReading : Stream::kFinishing;
    if (outcome) {
      stream.read();
    } else if (stream.client) {
      if (!has_ended && !std::exchange(stream.is_closed, true))
        events_.on_end(stream.id, outcome.error());
      if (!has_ended) stream.cancel();
      stream.client->io->Finish(&stream.status, stream.tag(Stream::kFinishing));
    } else if (has_ended || stream.is_writing) {
      stream.cancel();
      stream.is_finished = true;
    } else {
      const Error& cause = outcome.error();
      stream.server->io.Finish(
          {grpc::FAILED_PRECONDITION, cause.message, std::string(1, static_cast<char>(cause.code))},
          stream.tag(Stream::kFinishing));
    }
  }

  const std::string method_;
  const Tls tls_;
  Events& events_;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> acceptor_;
  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  std::unique_ptr<grpc::Server> server_;
  uint64_t last_stream_id_ = 0;
  std::map<StreamId, Stream> streams_;
  PendingConnections pending_;
  bool is_shutting_down_ = false;
  std::atomic<bool> is_waking_ = false;
  Mutex alarm_mutex_;
  grpc::Alarm alarm_ VDISK_GUARDED_BY(alarm_mutex_);
};

}  // namespace

std::unique_ptr<Hub> Hub::make(std::string method, const Tls& tls, Events& events) {
  return std::make_unique<GrpcHub>(std::move(method), tls, events);
}

}  // namespace vdisk::inline base
