#include "node/control/control_server.h"

#include <fcntl.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_posix.h>

#include "base/headroom.h"
#include "base/mutex.h"
#include "base/text.h"
#include "base/unix_acceptor.h"
#include "base/unix_socket.h"
#include "node/control/calls_internal.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

// Counts the clients that have a Session stream open, so that a holder can wait for them.
class OpenSessions {
 public:
  // Answers one Session call, and returns when the client ends it.
  grpc::Status serve(ControlService::TwoWayStream& stream) {
    MutexLock lock(mutex_);
    if (is_drained_) return {grpc::UNAVAILABLE, "the holder is leaving"};
    ++count_;
    lock.unlock();
    wire::Empty empty;
    if (stream.Write(empty)) stream.Read(&empty);
    lock.lock();
    --count_;
    session_ended_.notify_all();
    return grpc::Status::OK;
  }

  void drain() {
    MutexLock lock(mutex_);
    while (count_ > 0) session_ended_.wait(lock);
    is_drained_ = true;
  }

 private:
  Mutex mutex_;
  CondVar session_ended_;
  size_t count_ VDISK_GUARDED_BY(mutex_) = 0;
  bool is_drained_ VDISK_GUARDED_BY(mutex_) = false;
};

class GrpcControlServer final : public ControlServer {
 public:
  explicit GrpcControlServer(Control& control) {
    service_.add_two_way("Session", [this](auto& stream) { return sessions_.serve(stream); });
    serve_calls(control, service_);
    VDISK_CHECK(service_.is_complete());
  }
  ~GrpcControlServer() override {
    acceptor_.reset();
    if (server_) server_->Shutdown(gpr_time_0(GPR_CLOCK_MONOTONIC));
  }

  Status listen(const StoreFolder& folder) {
    std::string path = folder.short_path(kControlSocket);
    auto listener = listen_unix(path, SOCK_STREAM, quote(folder.path() + "/" + kControlSocket));
    if (!listener) {
      return fail(Code::kIo, "{}; the store's file system must allow sockets",
                  listener.error().message);
    }
    grpc::ServerBuilder builder;
    builder.RegisterService(&service_);
    server_ = builder.BuildAndStart();
    if (!server_) return fail(Code::kIo, "cannot start the service for commands");
    // gRPC's own listener would stop accepting forever the first time that descriptors ran out.
    acceptor_.emplace(std::move(path), std::move(*listener),
                      [this](UniqueFd socket) { accept_client(std::move(socket)); });
    return {};
  }

  void drain() override { sessions_.drain(); }

 private:
  // Drops the connection if descriptors or threads are nearly used up; the client then tries again.
  // Commands may go nearer to those limits than NBD clients and mounts may, so that an operator can
  // still find out why such clients are refused.
  void accept_client(UniqueFd socket) {
    constexpr uint64_t kDescriptorsLeftByCommands = 32;
    constexpr uint64_t kThreadsLeftByCommands = 4;
    if (!check_headroom({std::min(descriptor_limit() / 16, kDescriptorsLeftByCommands),
                         kThreadsLeftByCommands})) {
      return;
    }
    ::fcntl(socket.get(), F_SETFL, O_NONBLOCK);
    grpc::AddInsecureChannelFromFd(server_.get(), socket.release());
  }

  OpenSessions sessions_;
  ControlService service_;
  std::unique_ptr<grpc::Server> server_;
  std::optional<UnixAcceptor> acceptor_;
};

}  // namespace

Result<std::unique_ptr<ControlServer>> ControlServer::start(const StoreFolder& folder,
                                                            Control& control) {
  auto server = std::make_unique<GrpcControlServer>(control);
  VDISK_TRY(server->listen(folder));
  return server;
}

}  // namespace vdisk::node
