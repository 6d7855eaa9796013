#include "node/control/control_client.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include "node/control/calls_internal.h"
#include "node/control/data_client.h"
#include "node/folder/store_label.h"

namespace vdisk::node {
namespace {

class RemoteControl final : public Control {
 public:
  RemoteControl(const StoreFolder& folder, std::shared_ptr<grpc::Channel> channel)
      : channel_(std::move(channel)),
        session_method_(*channel_, "Session"),
        session_(session_method_.open_two_way(session_call_)) {
    bind_remote_calls(*this, *channel_);
    attach = [&folder](const blockdev::ImageId& id) { return attach_remotely(folder, id); };
  }
  ~RemoteControl() override {
    session_call_.TryCancel();
    session_->Finish();
  }

  // Returns whether the holder has accepted the session. A holder that is leaving does not.
  bool await_acceptance(KeepHolder keep) {
    wire::Empty acceptance;
    const bool is_accepted = session_->Read(&acceptance);
    if (keep == KeepHolder::kNo) session_->WritesDone();
    return is_accepted;
  }

 private:
  const std::shared_ptr<grpc::Channel> channel_;
  const RemoteMethod session_method_;
  grpc::ClientContext session_call_;
  const std::unique_ptr<RemoteMethod::TwoWayStream> session_;
};

}  // namespace

Result<std::unique_ptr<Control>> open_session(const StoreFolder& folder, KeepHolder keep) {
  const std::string path = folder.short_path(kControlSocket);
  if (::access(path.c_str(), F_OK) == 0) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
    // A shared subchannel would carry an earlier attempt's back-off into this one.
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    // This value also limits the handshake, which a stopped holder would never finish. The caller
    // tries again after a failure.
    arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, 2000);
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, "localhost");
    auto control = std::make_unique<RemoteControl>(
        folder,
        grpc::CreateCustomChannel("unix:" + path, grpc::InsecureChannelCredentials(), arguments));
    if (control->await_acceptance(keep)) return control;
  }
  return fail(Code::kUnavailable, "the process that holds the store does not answer");
}

}  // namespace vdisk::node
