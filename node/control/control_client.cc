#include "node/control/control_client.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include "node/control/control.grpc.pb.h"
#include "node/control/control_wire.h"
#include "node/control/data_client.h"
#include "node/folder/store_label.h"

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

wire::ChangesRequest changes_request(const std::string& since, const std::string& ref) {
  wire::ChangesRequest request;
  request.set_since(since);
  request.set_ref(ref);
  return request;
}

// Gives each message to `take`, and cancels the call if that fails.
template <typename Message, typename Take>
Status take_all(grpc::ClientContext& call, grpc::ClientReader<Message>& stream, const Take& take) {
  Status taken;
  for (Message message; taken && stream.Read(&message);) taken = take(message);
  if (!taken) call.TryCancel();
  Status answer = from_wire(stream.Finish());
  return taken ? answer : taken;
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

// The same for a stream of 'vdisk send', after the part that names the disk.
Status send_bytes(const ByteSource& source, grpc::ClientWriter<wire::StreamPart>& stream) {
  wire::StreamPart part;
  std::string& data = *part.mutable_data();
  do {
    // Small at first, so that a stream which will be refused is so before much of it has come.
    data.resize(std::clamp<size_t>(2 * data.size(), 512, kMaxChunk));
    data.resize(VDISK_TRY(source(data)));
  } while (!data.empty() && stream.Write(part));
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
  Result<std::vector<blockdev::Activity>> activity() override {
    grpc::ClientContext call;
    wire::ActivityReport reply;
    VDISK_TRY(from_wire(stub_.GetActivity(&call, {}, &reply)));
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
  Status snapshot(std::span<const std::string> refs, const std::string& series) override {
    wire::SnapshotRequest request;
    request.set_series(series);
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
    wire::SetRequest request = to_wire(change);
    request.set_name(name);
    return run(&Stub::Set, request);
  }

  Result<blockdev::PassReport> gc(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Gc, wire::PassRequest(), pace));
    return from_wire(news.pass());
  }
  Result<blockdev::PassReport> dedup(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Dedup, wire::PassRequest(), pace));
    return from_wire(news.pass());
  }
  Result<blockdev::ScrubReport> scrub(const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::Scrub, wire::PassRequest(), pace));
    return from_wire(news.scrub());
  }
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace) override {
    const auto news = VDISK_TRY(follow(&Stub::MeasureUsage, ref_request(about), pace));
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
    return take_all(call, *stub_.Export(&call, ref_request(ref)), [&](const wire::ImagePart& part) {
      return part.has_size() ? sink.begin(part.size())
                             : sink.write({part.chunk().offset(), part.chunk().data()});
    });
  }

  Status diff(const std::string& since, const std::string& ref,
              const blockdev::VisitChange& visit) override {
    grpc::ClientContext call;
    return take_all(call, *stub_.Diff(&call, changes_request(since, ref)),
                    [&](const wire::RangeBatch& batch) -> Status {
                      const auto& numbers = batch.offsets_and_lengths();
                      for (int i = 0; i + 1 < numbers.size(); i += 2)
                        VDISK_TRY(visit({numbers[i], numbers[i + 1], true}));
                      return {};
                    });
  }
  Status send(const std::string& since, const std::string& ref, const ByteSink& sink) override {
    grpc::ClientContext call;
    return take_all(call, *stub_.Send(&call, changes_request(since, ref)),
                    [&](const wire::StreamPart& part) { return sink(part.data()); });
  }
  Status receive(const std::string& name, blockdev::ReceiveMode receipt,
                 const ByteSource& source) override {
    grpc::ClientContext call;
    wire::Empty reply;
    const auto stream = stub_.Receive(&call, &reply);
    wire::StreamPart first;
    first.set_name(name);
    first.set_receipt(static_cast<wire::StreamPart::Receipt>(receipt));
    Status sent = stream->Write(first) ? send_bytes(source, *stream) : Status();
    if (sent) stream->WritesDone();
    if (!sent) call.TryCancel();
    Status answer = from_wire(stream->Finish());
    return sent ? answer : sent;
  }
  Status mark_copied(const std::string& ref) override {
    return run(&Stub::MarkCopied, ref_request(ref));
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
  template <typename Method, typename Request>
  Result<wire::PassNews> follow(Method method, const Request& request, const blockdev::Pace& pace) {
    grpc::ClientContext call;
    wire::PassNews last;
    VDISK_TRY(take_all(call, *(stub_.*method)(&call, request), [&](const wire::PassNews& news) {
      last = news;
      return pace(news.progress(), false);
    }));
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
    // It also bounds the handshake, which a stopped holder never ends. The caller tries again.
    arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 2000);
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, "localhost");
    auto control = std::make_unique<RemoteControl>(
        folder,
        grpc::CreateCustomChannel("unix:" + path, grpc::InsecureChannelCredentials(), arguments));
    if (control->await_promise(hold)) return control;
  }
  return fail(Code::kUnavailable, "the process that holds the store does not answer");
}

}  // namespace vdisk::node
