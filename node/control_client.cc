#include "node/control_client.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include "node/control.grpc.pb.h"
#include "node/control_wire.h"
#include "node/data_client.h"
#include "node/store_folder.h"

namespace vdisk::node {
namespace {

using Stub = wire::Control::Stub;

wire::RefRequest ref_request(const std::string& ref) {
  wire::RefRequest request;
  request.set_ref(ref);
  return request;
}

wire::NewNameRequest new_name_request(const std::string& ref, const std::string& name) {
  wire::NewNameRequest request;
  request.set_ref(ref);
  request.set_name(name);
  return request;
}

Result<std::vector<blockdev::Info>> receive_infos(grpc::ClientReader<wire::InfoBatch>& stream) {
  std::vector<blockdev::Info> infos;
  for (wire::InfoBatch batch; stream.Read(&batch);) add_from_wire(batch, infos);
  VDISK_TRY(from_wire(stream.Finish()));
  return infos;
}

Result<blockdev::Info> only_one(std::vector<blockdev::Info> infos) {
  if (infos.size() != 1) return fail(Code::kIo, "the server's answer makes no sense");
  return std::move(infos.front());
}

// Stops early, with success, if the holder has; its answer then says why.
Status send_image(const std::string& name, ImageSource& source,
                  grpc::ClientWriter<wire::ImagePart>& stream) {
  wire::ImagePart part;
  part.set_name(name);
  while (stream.Write(part) && !part.has_size()) {
    if (const auto chunk = VDISK_TRY(source.next())) {
      set_chunk(part, *chunk);
    } else {
      part.set_size(source.size());
    }
  }
  return {};
}

Status receive_image(grpc::ClientReader<wire::ImagePart>& stream, ImageSink& sink) {
  for (wire::ImagePart part; stream.Read(&part);) {
    VDISK_TRY(part.has_size() ? sink.begin(part.size())
                              : sink.write({part.chunk().offset(), part.chunk().data()}));
  }
  return {};
}

class RemoteControl final : public Control {
 public:
  RemoteControl(const StoreFolder& folder, const std::shared_ptr<grpc::Channel>& channel)
      : folder_(folder), stub_(channel), session_(stub_.Session(&session_call_)) {}
  ~RemoteControl() override {
    session_call_.TryCancel();
    session_->Finish();
  }

  bool await_promise(Hold hold) {
    wire::Empty promise;
    const bool promised = session_->Read(&promise);
    if (hold == Hold::kNobody) session_->WritesDone();
    return promised;
  }

  Result<StoreStatus> status() override {
    grpc::ClientContext call;
    wire::StoreStatus reply;
    VDISK_TRY(from_wire(stub_.GetStatus(&call, {}, &reply)));
    return from_wire(reply);
  }
  Status add_drive(const std::string& folder) override {
    wire::DriveRequest request;
    request.set_folder(folder);
    return run(&Stub::AddDrive, request);
  }
  Status remove_drive(const std::string& folder) override {
    wire::DriveRequest request;
    request.set_folder(folder);
    return run(&Stub::RemoveDrive, request);
  }
  Result<NodeId> set_standing(const std::string& node, metastore::frsm::Standing standing,
                              bool force) override {
    wire::SetStandingRequest request;
    request.set_node(node);
    request.set_standing(static_cast<wire::Standing>(standing));
    request.set_force(force);
    grpc::ClientContext call;
    wire::SetStandingReply reply;
    VDISK_TRY(from_wire(stub_.SetStanding(&call, request, &reply)));
    return NodeId{reply.node()};
  }
  Status restore_layout(bool force) override {
    wire::RestoreLayoutRequest request;
    request.set_force(force);
    return run(&Stub::RestoreLayout, request);
  }

  Result<std::vector<blockdev::Info>> list() override {
    grpc::ClientContext call;
    return receive_infos(*stub_.List(&call, {}));
  }
  Result<blockdev::Info> info(const std::string& ref) override {
    grpc::ClientContext call;
    auto infos = VDISK_TRY(receive_infos(*stub_.Describe(&call, ref_request(ref))));
    return only_one(std::move(infos));
  }
  Result<blockdev::Info> stat(const blockdev::Target& target) override {
    wire::StatRequest request;
    if (const auto* ref = std::get_if<std::string>(&target)) request.set_ref(*ref);
    if (const auto* id = std::get_if<blockdev::ImageId>(&target))
      *request.mutable_id() = to_wire(*id);
    grpc::ClientContext call;
    wire::InfoBatch reply;
    VDISK_TRY(from_wire(stub_.Stat(&call, request, &reply)));
    std::vector<blockdev::Info> infos;
    add_from_wire(reply, infos);
    return only_one(std::move(infos));
  }
  Status create(const std::string& name, uint64_t size) override {
    wire::CreateRequest request;
    request.set_name(name);
    request.set_size(size);
    return run(&Stub::Create, request);
  }
  Status resize(const std::string& name, uint64_t size, bool allow_shrink) override {
    wire::ResizeRequest request;
    request.set_name(name);
    request.set_size(size);
    request.set_allow_shrink(allow_shrink);
    return run(&Stub::Resize, request);
  }
  Status rename(const std::string& name, const std::string& new_name) override {
    return run(&Stub::Rename, new_name_request(name, new_name));
  }
  Status snapshot(std::span<const std::string> refs) override {
    wire::SnapshotRequest request;
    for (const std::string& ref : refs) request.add_refs(ref);
    return run(&Stub::Snapshot, request);
  }
  Status clone(const std::string& ref, const std::string& name) override {
    return run(&Stub::Clone, new_name_request(ref, name));
  }
  Status salvage(const std::string& source, const std::string& name) override {
    return run(&Stub::Salvage, new_name_request(source, name));
  }
  Status rollback(const std::string& ref) override {
    return run(&Stub::Rollback, ref_request(ref));
  }
  Status remove(const std::string& ref, bool with_snapshots) override {
    wire::DeleteRequest request;
    request.set_ref(ref);
    request.set_with_snapshots(with_snapshots);
    return run(&Stub::Delete, request);
  }
  Status set(const std::string& name, const vdiskmap::SettingsChange& change) override {
    wire::SetRequest request;
    request.set_name(name);
    if (change.dedup) request.set_dedup(*change.dedup);
    if (change.compression) request.set_compression(*change.compression);
    return run(&Stub::Set, request);
  }

  Result<blockdev::PassReport> gc(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Gc, "", pace));
    return from_wire(news.pass());
  }
  Result<blockdev::PassReport> dedup(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Dedup, "", pace));
    return from_wire(news.pass());
  }
  Result<blockdev::ScrubReport> scrub(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Scrub, "", pace));
    return from_wire(news.scrub());
  }
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::MeasureUsage, about, pace));
    return from_wire(news.usage());
  }

  Result<std::unique_ptr<blockdev::Device>> attach(const blockdev::ImageId& id) override {
    return attach_remotely(folder_, id);
  }

  Status import_image(const std::string& name, ImageSource& source) override {
    grpc::ClientContext call;
    wire::Empty reply;
    const auto stream = stub_.Import(&call, &reply);
    Status sent = send_image(name, source, *stream);
    stream->WritesDone();
    Status answer = from_wire(stream->Finish());
    return sent ? answer : sent;
  }
  Status export_image(const std::string& ref, ImageSink& sink) override {
    grpc::ClientContext call;
    const auto stream = stub_.Export(&call, ref_request(ref));
    Status received = receive_image(*stream, sink);
    if (!received) call.TryCancel();
    Status answer = from_wire(stream->Finish());
    return received ? answer : received;
  }

 private:
  template <typename Request>
  Status run(grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, wire::Empty*),
             const Request& request) {
    grpc::ClientContext call;
    wire::Empty reply;
    return from_wire((stub_.*method)(&call, request, &reply));
  }

  // Returns the last message.
  template <typename Method>
  Result<wire::PassNews> follow(Method method, const std::string& ref, const blockdev::Pace& pace) {
    grpc::ClientContext call;
    const auto stream = (stub_.*method)(&call, ref_request(ref));
    wire::PassNews last;
    Status going;
    for (wire::PassNews news; going && stream->Read(&news); last = news)
      going = pace(news.progress(), false);
    if (!going) call.TryCancel();
    Status answer = from_wire(stream->Finish());
    VDISK_TRY(going ? answer : going);
    return last;
  }

  const StoreFolder& folder_;
  Stub stub_;
  grpc::ClientContext session_call_;
  const std::unique_ptr<grpc::ClientReaderWriter<wire::Empty, wire::Empty>> session_;
};

}  // namespace

Result<std::unique_ptr<Control>> open_session(const StoreFolder& folder, Hold hold) {
  const std::string path = folder.short_path(kControlSocket);
  if (::access(path.c_str(), F_OK) == 0) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
    // A shared subchannel would carry an earlier attempt's back-off into this one.
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, "localhost");
    auto control = std::make_unique<RemoteControl>(
        folder,
        grpc::CreateCustomChannel("unix:" + path, grpc::InsecureChannelCredentials(), arguments));
    if (control->await_promise(hold)) return control;
  }
  return fail(Code::kUnavailable, "the process that holds the store does not answer");
}

}  // namespace vdisk::node
