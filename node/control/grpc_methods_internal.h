// Calls and serves the methods of control.proto by name, in place of the stub and the service class
// that gRPC would generate. A generated service needs an override for each method, which a table
// cannot supply.
//
// Each function here does what the generated code does for that kind of method, through the same
// classes of grpc::internal. No other file of this layer uses that namespace.
#pragma once

#include <grpcpp/channel.h>
#include <grpcpp/client_context.h>
#include <grpcpp/impl/client_unary_call.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/impl/service_type.h>
#include <grpcpp/server_context.h>
#include <grpcpp/support/method_handler.h>
#include <grpcpp/support/sync_stream.h>

#include <memory>
#include <set>
#include <string>

#include "node/control/control_wire_internal.h"

namespace vdisk::node {

// The client's end of one method. It must outlive the streams that it opens.
class RemoteMethod {
 public:
  // `name` is the rpc's name in control.proto, such as "Create".
  RemoteMethod(grpc::Channel& channel, const char* name);

  grpc::Status call(const google::protobuf::MessageLite& request,
                    google::protobuf::MessageLite& reply) const;

  template <typename Reply, typename Request>
  std::unique_ptr<grpc::ClientReader<Reply>> open_reader(grpc::ClientContext& context,
                                                         const Request& request) const {
    return std::unique_ptr<grpc::ClientReader<Reply>>(
        grpc::internal::ClientReaderFactory<Reply>::Create(
            &channel_, {path_.c_str(), Method::SERVER_STREAMING}, &context, request));
  }

  template <typename Request>
  std::unique_ptr<grpc::ClientWriter<Request>> open_writer(grpc::ClientContext& context,
                                                           wire::Empty& reply) const {
    return std::unique_ptr<grpc::ClientWriter<Request>>(
        grpc::internal::ClientWriterFactory<Request>::Create(
            &channel_, {path_.c_str(), Method::CLIENT_STREAMING}, &context, &reply));
  }

  using TwoWayStream = grpc::ClientReaderWriter<wire::Empty, wire::Empty>;
  std::unique_ptr<TwoWayStream> open_two_way(grpc::ClientContext& context) const;

 private:
  using Method = grpc::internal::RpcMethod;

  grpc::Channel& channel_;
  const std::string path_;
};

// The server's end of all methods. Each `answer` runs on one of gRPC's threads, may block, and
// returns a grpc::Status.
//
// Adding a method that control.proto does not declare with the same messages and streams stops the
// program, so the table cannot drift away from that file.
class ControlService final : public grpc::Service {
 public:
  template <typename Request, typename Reply, typename Answer>
  void add_unary(const char* name, const Answer& answer) {
    using Base = google::protobuf::MessageLite;
    using Handler = grpc::internal::RpcMethodHandler<Service, Request, Reply, Base, Base>;
    const auto handle = [answer](Service*, grpc::ServerContext*, const Request* request,
                                 Reply* reply) { return answer(*request, *reply); };
    add(name, Method::NORMAL_RPC, Request::descriptor(), Reply::descriptor(),
        std::make_unique<Handler>(handle, this));
  }

  template <typename Request, typename Reply, typename Answer>
  void add_server_stream(const char* name, const Answer& answer) {
    using Handler = grpc::internal::ServerStreamingHandler<Service, Request, Reply>;
    const auto handle = [answer](Service*, grpc::ServerContext*, const Request* request,
                                 grpc::ServerWriter<Reply>* stream) {
      return answer(*request, *stream);
    };
    add(name, Method::SERVER_STREAMING, Request::descriptor(), Reply::descriptor(),
        std::make_unique<Handler>(handle, this));
  }

  template <typename Request, typename Answer>
  void add_client_stream(const char* name, const Answer& answer) {
    using Handler = grpc::internal::ClientStreamingHandler<Service, Request, wire::Empty>;
    const auto handle = [answer](Service*, grpc::ServerContext*,
                                 grpc::ServerReader<Request>* stream,
                                 wire::Empty*) { return answer(*stream); };
    add(name, Method::CLIENT_STREAMING, Request::descriptor(), wire::Empty::descriptor(),
        std::make_unique<Handler>(handle, this));
  }

  using TwoWayStream = grpc::ServerReaderWriter<wire::Empty, wire::Empty>;
  void add_two_way(const char* name, const std::function<grpc::Status(TwoWayStream&)>& answer);

  // Whether every rpc of control.proto has been added.
  bool is_complete() const;

 private:
  using Method = grpc::internal::RpcMethod;

  void add(const char* name, Method::RpcType type, const google::protobuf::Descriptor* request,
           const google::protobuf::Descriptor* reply,
           std::unique_ptr<grpc::internal::MethodHandler> handler);

  std::set<std::string> paths_;  // gRPC keeps pointers to these strings.
};

}  // namespace vdisk::node
