// The two ends of each control call that streams. control.proto gives the order of the messages.
//
// request_x() is the client (streaming_client.cc), and takes the arguments of Control's member.
// serve_x() is the server (streaming_server.cc), and answers by calling that member.
#pragma once

#include "node/control/control.h"
#include "node/control/grpc_methods_internal.h"

namespace vdisk::node {

Result<std::vector<blockdev::Info>> request_list(const RemoteMethod& method);
grpc::Status serve_list(const decltype(Control::list)& list, const wire::Empty& request,
                        grpc::ServerWriter<wire::InfoBatch>& stream);

Result<blockdev::Info> request_info(const RemoteMethod& method, const std::string& ref);
grpc::Status serve_info(const decltype(Control::info)& info, const wire::RefRequest& request,
                        grpc::ServerWriter<wire::InfoBatch>& stream);

Status request_import(const RemoteMethod& method, const std::string& name, ImageSource& source);
grpc::Status serve_import(const decltype(Control::import_image)& import_image,
                          grpc::ServerReader<wire::ImagePart>& stream);

Status request_export(const RemoteMethod& method, const std::string& ref, ImageSink& sink);
grpc::Status serve_export(const decltype(Control::export_image)& export_image,
                          const wire::RefRequest& request,
                          grpc::ServerWriter<wire::ImagePart>& stream);

Status request_diff(const RemoteMethod& method, const std::string& since, const std::string& ref,
                    const blockdev::VisitChange& visit);
grpc::Status serve_diff(const decltype(Control::diff)& diff, const wire::ChangesRequest& request,
                        grpc::ServerWriter<wire::RangeBatch>& stream);

Status request_send(const RemoteMethod& method, const std::string& since, const std::string& ref,
                    const ByteSink& sink);
grpc::Status serve_send(const decltype(Control::send)& send, const wire::ChangesRequest& request,
                        grpc::ServerWriter<wire::StreamPart>& stream);

Status request_receive(const RemoteMethod& method, const std::string& name,
                       blockdev::ReceiveMode mode, const ByteSource& source);
grpc::Status serve_receive(const decltype(Control::receive)& receive,
                           grpc::ServerReader<wire::StreamPart>& stream);

// The client of a pass. Gives the server's progress to `pace`, and returns the last message, which
// has the report. If `pace` fails, the call is cancelled.
Result<wire::PassNews> follow_progress(grpc::ClientContext& context,
                                       grpc::ClientReader<wire::PassNews>& stream,
                                       const blockdev::Pace& pace);
// The server of a pass. Returns a Pace that sends progress at most ten times a second. A message
// that cannot be sent means that the client has gone, so the Pace then fails, which ends the pass.
blockdev::Pace send_progress(grpc::ServerWriter<wire::PassNews>& stream);

}  // namespace vdisk::node
