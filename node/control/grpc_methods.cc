#include <google/protobuf/descriptor.h>

#include "node/control/grpc_methods_internal.h"

namespace vdisk::node {
namespace {

std::string method_path(const char* name) {
  return std::string("/vdisk.control.v1.Control/") + name;
}

const google::protobuf::ServiceDescriptor& declared_service() {
  return *wire::Empty::descriptor()->file()->FindServiceByName("Control");
}

}  // namespace

RemoteMethod::RemoteMethod(grpc::Channel& channel, const char* name)
    : channel_(channel), path_(method_path(name)) {}

grpc::Status RemoteMethod::call(const google::protobuf::MessageLite& request,
                                google::protobuf::MessageLite& reply) const {
  grpc::ClientContext context;
  return grpc::internal::BlockingUnaryCall(&channel_, {path_.c_str(), Method::NORMAL_RPC}, &context,
                                           request, &reply);
}

std::unique_ptr<RemoteMethod::TwoWayStream> RemoteMethod::open_two_way(
    grpc::ClientContext& context) const {
  return std::unique_ptr<TwoWayStream>(
      grpc::internal::ClientReaderWriterFactory<wire::Empty, wire::Empty>::Create(
          &channel_, {path_.c_str(), Method::BIDI_STREAMING}, &context));
}

void ControlService::add_two_way(const char* name,
                                 const std::function<grpc::Status(TwoWayStream&)>& answer) {
  using Handler = grpc::internal::BidiStreamingHandler<Service, wire::Empty, wire::Empty>;
  const auto handle = [answer](Service*, grpc::ServerContext*, TwoWayStream* stream) {
    return answer(*stream);
  };
  add(name, Method::BIDI_STREAMING, wire::Empty::descriptor(), wire::Empty::descriptor(),
      std::make_unique<Handler>(handle, this));
}

bool ControlService::is_complete() const {
  return std::ssize(paths_) == declared_service().method_count();
}

void ControlService::add(const char* name, Method::RpcType type,
                         const google::protobuf::Descriptor* request,
                         const google::protobuf::Descriptor* reply,
                         std::unique_ptr<grpc::internal::MethodHandler> handler) {
  const auto* const declared = declared_service().FindMethodByName(name);
  const bool is_two_way = type == Method::BIDI_STREAMING;
  VDISK_CHECK(declared != nullptr);
  VDISK_CHECK(declared->input_type() == request && declared->output_type() == reply);
  VDISK_CHECK(declared->client_streaming() == (is_two_way || type == Method::CLIENT_STREAMING));
  VDISK_CHECK(declared->server_streaming() == (is_two_way || type == Method::SERVER_STREAMING));
  const auto [path, is_new] = paths_.insert(method_path(name));
  VDISK_CHECK(is_new);
  AddMethod(new grpc::internal::RpcServiceMethod(path->c_str(), type, handler.release()));
}

}  // namespace vdisk::node
