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

// It goes through kOpening, kReading and kFinishing, with at most one kWriting beside them.
struct Call {
  enum Step : uint8_t { kOpening, kReading, kWriting, kFinishing };

  struct Dialed {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> calls;
  };
  struct Served {
    grpc::GenericServerContext context;
    grpc::GenericServerAsyncReaderWriter calls{&context};
  };

  // gRPC takes a pointer, and never follows it.
  void* tag(Step step) const {
    return reinterpret_cast<void*>(id.value << 2 | step);  // NOLINT(performance-no-int-to-ptr)
  }

  void read() {
    dialed ? dialed->calls->Read(&packet, tag(kReading))
           : served->calls.Read(&packet, tag(kReading));
  }
  void write(const ByteBuffer& bytes) {
    is_writing = true;
    dialed ? dialed->calls->Write(bytes, tag(kWriting)) : served->calls.Write(bytes, tag(kWriting));
  }
  void cancel() {
    if (dialed) dialed->context.TryCancel();
    if (served && state != kOpening) served->context.TryCancel();
  }

  StreamId id;
  std::unique_ptr<Dialed> dialed;
  std::unique_ptr<Served> served;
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
    expect_caller();
  }

  // The server's shutdown waits for its calls, which end only while the queue is served.
  ~GrpcHub() override {
    is_ending_ = true;
    for (auto& [id, call] : calls_) close(id);
    const auto is_expected = [](const auto& entry) {
      return entry.second.served && entry.second.state == Call::kOpening;
    };
    const auto shut_down = [this] { server_->Shutdown(gpr_time_0(GPR_CLOCK_MONOTONIC)); };
    std::thread shutdown;
    try {
      shutdown = std::thread(shut_down);
    } catch (const std::system_error&) {
      while (!std::ranges::all_of(calls_, is_expected)) poll(10ms);
      shut_down();
    }
    while (!calls_.empty()) poll(10ms);
    if (shutdown.joinable()) shutdown.join();
    queue_->Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_->Next(&tag, &ok);) {
    }
    server_.reset();
  }

  StreamId dial(const std::string& address) override {
    Call& call = add_call();
    call.dialed = std::make_unique<Call::Dialed>();
    grpc::GenericStub stub(open_channel(address, tls_, kPeerName, kPing));
    call.dialed->calls = stub.PrepareCall(&call.dialed->context, method_, queue_.get());
    call.dialed->calls->StartCall(call.tag(Call::kOpening));
    return call.id;
  }

  bool is_ready(StreamId stream) override {
    const auto found = calls_.find(stream);
    return found != calls_.end() && found->second.state == Call::kReading &&
           !found->second.is_writing;
  }

  void send(StreamId stream, std::string packet) override {
    calls_.at(stream).write(wrap(std::move(packet)));
  }

  void close(StreamId stream) override {
    const auto found = calls_.find(stream);
    if (found == calls_.end()) return;
    found->second.is_closed = true;
    found->second.cancel();
  }

  void poll(std::chrono::microseconds patience) override {
    pending_.expire();
    // Bounded, so that the caller's own work gets its turn.
    for (int left = 64; left > 0; --left, patience = {}) {
      void* tag = nullptr;
      bool ok = false;
      const gpr_timespec deadline =
          patience > 0us ? deadline_in(patience) : gpr_time_0(GPR_CLOCK_MONOTONIC);
      if (queue_->AsyncNext(&tag, &ok, deadline) != grpc::CompletionQueue::GOT_EVENT) return;
      const auto number = reinterpret_cast<uint64_t>(tag);
      if (number == 0) is_waking_ = false;
      if (number != 0) complete(calls_.at({number >> 2}), static_cast<Call::Step>(number & 3), ok);
    }
  }

  void wake() override {
    if (is_waking_.exchange(true)) return;
    const std::lock_guard lock(alarm_mutex_);
    alarm_.Set(queue_.get(), gpr_time_0(GPR_CLOCK_MONOTONIC), nullptr);
  }

  void adopt(UniqueFd socket) override {
    grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection;
    pending_.add(socket);
    connection.fd = socket.release();
    acceptor_->HandleNewConnection(&connection);
  }

 private:
  Call& add_call() {
    const StreamId id{++streams_};
    calls_[id].id = id;
    return calls_[id];
  }

  void expect_caller() {
    Call& call = add_call();
    call.served = std::make_unique<Call::Served>();
    service_.RequestCall(&call.served->context, &call.served->calls, queue_.get(), queue_.get(),
                         call.tag(Call::kOpening));
  }

  void complete(Call& call, Call::Step step, bool ok) {
    if (step == Call::kOpening) opened(call, ok);
    if (step == Call::kReading) go_on(call, ok ? deliver(call) : fail(Code::kUnavailable, ""), !ok);
    if (step == Call::kWriting) call.is_writing = false;
    if (step == Call::kFinishing) call.is_finished = true;
    if (!call.is_finished || call.is_writing) return;
    if (!call.is_closed) {
      const std::string& details = call.status.error_details();
      events_.on_end(call.id,
                     {details.size() == 1 ? static_cast<Code>(details[0]) : Code::kUnavailable,
                      one_line(call.status.error_message())});
    }
    calls_.erase(StreamId(call.id));
  }

  void opened(Call& call, bool ok) {
    if (call.dialed) {
      go_on(call, ok ? Status() : fail(Code::kUnavailable, ""), true);
    } else if (!ok || is_ending_) {
      call.is_finished = call.is_closed = true;
    } else {
      expect_caller();
      Status admitted;
      if (call.served->context.method() != method_)
        admitted = fail(Code::kUnsupported, "no such service");
      if (calls_.size() > kMostStreams) admitted = fail(Code::kBusy, "it has too many connections");
      go_on(call, admitted, false);
    }
  }

  Status deliver(Call& call) {
    grpc::Slice whole;
    if (call.is_closed ||
        (!call.packet.TrySingleSlice(&whole).ok() && !call.packet.DumpToSingleSlice(&whole).ok())) {
      return fail(Code::kUnavailable, "the stream is closed");
    }
    VDISK_TRY(
        events_.on_packet(call.id, {reinterpret_cast<const char*>(whole.begin()), whole.size()}));
    if (call.served && !std::exchange(call.has_delivered, true))
      pending_.admit(port_of_peer(call.served->context.peer()));
    return {};
  }

  // `has_ended` if it was the other end, or the network, that ended it.
  void go_on(Call& call, const Status& outcome, bool has_ended) {
    call.state = outcome ? Call::kReading : Call::kFinishing;
    if (outcome) {
      call.read();
    } else if (call.dialed) {
      if (!has_ended && !std::exchange(call.is_closed, true))
        events_.on_end(call.id, outcome.error());
      if (!has_ended) call.cancel();
      call.dialed->calls->Finish(&call.status, call.tag(Call::kFinishing));
    } else if (has_ended || call.is_writing) {
      call.cancel();
      call.is_finished = true;
    } else {
      const Error& cause = outcome.error();
      call.served->calls.Finish(
          {grpc::FAILED_PRECONDITION, cause.message, std::string(1, static_cast<char>(cause.code))},
          call.tag(Call::kFinishing));
    }
  }

  const std::string method_;
  const Tls tls_;
  Events& events_;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::experimental::ExternalConnectionAcceptor> acceptor_;
  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  std::unique_ptr<grpc::Server> server_;
  uint64_t streams_ = 0;
  std::map<StreamId, Call> calls_;
  PendingConnections pending_;
  bool is_ending_ = false;
  std::atomic<bool> is_waking_ = false;
  std::mutex alarm_mutex_;
  grpc::Alarm alarm_;
};

}  // namespace

std::unique_ptr<Hub> Hub::make(std::string method, const Tls& tls, Events& events) {
  return std::make_unique<GrpcHub>(std::move(method), tls, events);
}

}  // namespace vdisk::inline base
