#include "node/control/control_server.h"

#include <fcntl.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_posix.h>

#include <condition_variable>
#include <mutex>

#include "base/headroom.h"
#include "base/text.h"
#include "base/unix_acceptor.h"
#include "base/unix_socket.h"
#include "node/control/control.grpc.pb.h"
#include "node/control/control_wire.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

using Call = grpc::ServerContext*;
using Done = wire::Empty*;

Failure client_left() { return fail(Code::kUnavailable, "the command was interrupted"); }

class StreamSource final : public ImageSource {
 public:
  explicit StreamSource(grpc::ServerReader<wire::ImagePart>& stream) : stream_(stream) {}

  Result<std::optional<Chunk>> next() override {
    if (!stream_.Read(&part_)) return client_left();
    if (part_.has_size()) return std::nullopt;
    if (!part_.has_chunk()) return fail(Code::kInvalid, "an import's parts are out of order");
    return Chunk{part_.chunk().offset(), part_.chunk().data()};
  }
  uint64_t size() override { return part_.size(); }

 private:
  grpc::ServerReader<wire::ImagePart>& stream_;
  wire::ImagePart part_;
};

class StreamSink final : public ImageSink {
 public:
  explicit StreamSink(grpc::ServerWriter<wire::ImagePart>& stream) : stream_(stream) {}

  Status begin(uint64_t size) override {
    part_.set_size(size);
    return send();
  }
  Status write(const Chunk& chunk) override {
    set_chunk(part_, chunk);
    return send();
  }

 private:
  Status send() { return stream_.Write(part_) ? Status() : client_left(); }

  grpc::ServerWriter<wire::ImagePart>& stream_;
  wire::ImagePart part_;
};

grpc::Status send_infos(std::span<const blockdev::Info> infos,
                        grpc::ServerWriter<wire::InfoBatch>& stream) {
  for (const wire::InfoBatch& batch : to_wire(infos)) {
    if (!stream.Write(batch)) return grpc::Status::CANCELLED;
  }
  return grpc::Status::OK;
}

using News = grpc::ServerWriter<wire::PassNews>*;

// A message that cannot be sent is how it learns that the client has gone.
template <typename Pass>
grpc::Status run_pass(News stream, const Pass& pass) {
  wire::PassNews news;
  auto next = std::chrono::steady_clock::now();
  const auto report = pass([&](uint64_t bytes, bool /*may_wait*/) -> Status {
    news.set_progress(news.progress() + bytes);
    if (std::chrono::steady_clock::now() < next) return {};
    next = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
    return stream->Write(std::exchange(news, {})) ? Status() : client_left();
  });
  if (report) stream->Write(to_wire(*report));
  return to_wire(report);
}

class Service final : public wire::Control::Service {
 public:
  explicit Service(Control& control) : control_(control) {}

  void drain() {
    std::unique_lock lock(mutex_);
    session_ended_.wait(lock, [&] { return sessions_ == 0; });
    drained_ = true;
  }

  grpc::Status Session(Call, grpc::ServerReaderWriter<wire::Empty, wire::Empty>* stream) override {
    std::unique_lock lock(mutex_);
    if (drained_) return {grpc::UNAVAILABLE, "the holder is leaving"};
    ++sessions_;
    lock.unlock();
    wire::Empty empty;
    if (stream->Write(empty)) stream->Read(&empty);
    lock.lock();
    --sessions_;
    session_ended_.notify_all();
    return grpc::Status::OK;
  }

  grpc::Status GetStatus(Call, const wire::Empty*, wire::StoreStatus* reply) override {
    auto status = control_.status();
    if (!status) return to_wire(status.error());
    status->pid = ::getpid();
    *reply = to_wire(*status);
    return grpc::Status::OK;
  }
  grpc::Status GetActivity(Call, const wire::Empty*, wire::ActivityReport* reply) override {
    const auto disks = control_.activity();
    if (disks) *reply = to_wire(std::span(*disks));
    return to_wire(disks);
  }
  grpc::Status AddDrive(Call, const wire::DriveRequest* request, Done) override {
    return to_wire(control_.add_drive(request->folder()));
  }
  grpc::Status RemoveDrive(Call, const wire::DriveRequest* request, Done) override {
    return to_wire(control_.remove_drive(request->folder()));
  }
  grpc::Status SetStanding(Call, const wire::SetStandingRequest* request,
                           wire::SetStandingReply* reply) override {
    if (!wire::Standing_IsValid(request->standing()))
      return {grpc::UNIMPLEMENTED, "no such standing"};
    const auto standing = static_cast<metastore::frsm::Standing>(request->standing());
    const auto node = control_.set_standing(request->node(), standing, request->force());
    if (node) reply->set_node(node->value);
    return to_wire(node);
  }
  grpc::Status RestoreLayout(Call, const wire::RestoreLayoutRequest* request, Done) override {
    return to_wire(control_.restore_layout(request->force()));
  }

  grpc::Status List(Call, const wire::Empty*, grpc::ServerWriter<wire::InfoBatch>* out) override {
    const auto disks = control_.list();
    return disks ? send_infos(*disks, *out) : to_wire(disks.error());
  }
  grpc::Status Describe(Call, const wire::RefRequest* request,
                        grpc::ServerWriter<wire::InfoBatch>* out) override {
    const auto info = control_.info(request->ref());
    return info ? send_infos({&*info, 1}, *out) : to_wire(info.error());
  }
  grpc::Status Stat(Call, const wire::StatRequest* request, wire::InfoBatch* reply) override {
    const auto info =
        request->has_id() ? control_.stat(from_wire(request->id())) : control_.stat(request->ref());
    if (info) *reply = to_wire(std::span(&*info, 1)).front();
    return to_wire(info);
  }
  grpc::Status Create(Call, const wire::CreateRequest* request, Done) override {
    return to_wire(control_.create(request->name(), request->size()));
  }
  grpc::Status Resize(Call, const wire::ResizeRequest* request, Done) override {
    return to_wire(control_.resize(request->name(), request->size(), request->allow_shrink()));
  }
  grpc::Status Rename(Call, const wire::NewNameRequest* request, Done) override {
    return to_wire(control_.rename(request->ref(), request->name()));
  }
  grpc::Status Snapshot(Call, const wire::SnapshotRequest* request, Done) override {
    const std::vector<std::string> refs(request->refs().begin(), request->refs().end());
    return to_wire(control_.snapshot(refs, request->series()));
  }
  grpc::Status Clone(Call, const wire::NewNameRequest* request, Done) override {
    return to_wire(control_.clone(request->ref(), request->name()));
  }
  grpc::Status Salvage(Call, const wire::NewNameRequest* request, Done) override {
    return to_wire(control_.salvage(request->ref(), request->name()));
  }
  grpc::Status Rollback(Call, const wire::RefRequest* request, Done) override {
    return to_wire(control_.rollback(request->ref()));
  }
  grpc::Status Delete(Call, const wire::DeleteRequest* request, Done) override {
    return to_wire(control_.remove(request->ref(), request->with_snapshots()));
  }

  grpc::Status Set(Call, const wire::SetRequest* request, Done) override {
    return to_wire(control_.set(request->name(), from_wire(*request)));
  }

  grpc::Status Gc(Call, const wire::PassRequest*, News stream) override {
    return run_pass(stream, [&](const blockdev::Pace& pace) { return control_.gc(pace); });
  }
  grpc::Status Dedup(Call, const wire::PassRequest*, News stream) override {
    return run_pass(stream, [&](const blockdev::Pace& pace) { return control_.dedup(pace); });
  }
  grpc::Status Scrub(Call, const wire::PassRequest*, News stream) override {
    return run_pass(stream, [&](const blockdev::Pace& pace) { return control_.scrub(pace); });
  }
  grpc::Status MeasureUsage(Call, const wire::RefRequest* request, News stream) override {
    return run_pass(
        stream, [&](const blockdev::Pace& pace) { return control_.usage(request->ref(), pace); });
  }

  grpc::Status Import(Call, grpc::ServerReader<wire::ImagePart>* stream, Done) override {
    wire::ImagePart first;
    if (!stream->Read(&first)) return grpc::Status::CANCELLED;
    StreamSource source(*stream);
    return to_wire(control_.import_image(first.name(), source));
  }
  grpc::Status Export(Call, const wire::RefRequest* request,
                      grpc::ServerWriter<wire::ImagePart>* stream) override {
    StreamSink sink(*stream);
    return to_wire(control_.export_image(request->ref(), sink));
  }

  grpc::Status Diff(Call, const wire::ChangesRequest* request,
                    grpc::ServerWriter<wire::RangeBatch>* stream) override {
    wire::RangeBatch batch;
    const auto flush = [&] {
      return stream->Write(std::exchange(batch, {})) ? Status() : client_left();
    };
    const Status listed =
        control_.diff(request->since(), request->ref(), [&](const blockdev::Range& range) {
          batch.add_offsets_and_lengths(range.offset);
          batch.add_offsets_and_lengths(range.length);
          return batch.offsets_and_lengths_size() < 8192 ? Status() : flush();
        });
    return to_wire(listed ? flush() : listed);
  }
  grpc::Status Send(Call, const wire::ChangesRequest* request,
                    grpc::ServerWriter<wire::StreamPart>* stream) override {
    wire::StreamPart part;
    return to_wire(control_.send(request->since(), request->ref(), [&](std::string_view bytes) {
      part.mutable_data()->assign(bytes);
      return stream->Write(part) ? Status() : client_left();
    }));
  }
  grpc::Status Receive(Call, grpc::ServerReader<wire::StreamPart>* stream, Done) override {
    wire::StreamPart first;
    if (!stream->Read(&first)) return grpc::Status::CANCELLED;
    if (!wire::StreamPart::Receipt_IsValid(first.receipt()))
      return {grpc::UNIMPLEMENTED, "no such receipt"};
    wire::StreamPart part;
    std::string_view rest = first.data();
    return to_wire(
        control_.receive(first.name(), static_cast<blockdev::ReceiveMode>(first.receipt()),
                         [&](std::span<char> buffer) -> Result<size_t> {
                           size_t done = 0;
                           while (done < buffer.size()) {
                             if (rest.empty() && !stream->Read(&part)) break;
                             if (rest.empty()) rest = part.data();
                             const size_t copied = rest.copy(&buffer[done], buffer.size() - done);
                             rest.remove_prefix(copied);
                             done += copied;
                           }
                           return done;
                         }));
  }
  grpc::Status MarkCopied(Call, const wire::RefRequest* request, Done) override {
    return to_wire(control_.mark_copied(request->ref()));
  }

 private:
  Control& control_;
  std::mutex mutex_;
  std::condition_variable session_ended_;
  size_t sessions_ = 0;
  bool drained_ = false;
};

class GrpcControlServer final : public ControlServer {
 public:
  explicit GrpcControlServer(Control& control) : service_(control) {}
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
    // gRPC's own listener would stop for good the first time that descriptors ran out.
    acceptor_.emplace(std::move(path), std::move(*listener),
                      [this](UniqueFd socket) { take(std::move(socket)); });
    return {};
  }

  void drain() override { service_.drain(); }

 private:
  // A command that is dropped tries again. Commands may use up more than guests may, so that an
  // operator can still see why those are turned away.
  void take(UniqueFd socket) {
    constexpr uint64_t kDescriptorsLeftByCommands = 32;
    constexpr uint64_t kThreadsLeftByCommands = 4;
    if (!check_headroom({std::min(descriptor_limit() / 16, kDescriptorsLeftByCommands),
                         kThreadsLeftByCommands})) {
      return;
    }
    ::fcntl(socket.get(), F_SETFL, O_NONBLOCK);
    grpc::AddInsecureChannelFromFd(server_.get(), socket.release());
  }

  Service service_;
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
