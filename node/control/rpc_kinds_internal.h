// The kinds of RPC that a row of the table in calls.cc can name. Each kind has both ends of a call:
//
// - request(method, arguments...) is the client. It sends the arguments and returns the result.
// - serve(service, call) is the server. It makes `service` answer the RPC with `call`, which is a
//   member of Control and must outlive the service.
#pragma once

#include <tuple>
#include <type_traits>
#include <utility>

#include "node/control/control_wire_internal.h"
#include "node/control/grpc_methods_internal.h"
#include "node/control/streaming_calls_internal.h"

namespace vdisk::node {

// How one value travels in a message: `put(message, value)` writes it, and `get(message)` returns
// it. For a call's result, `get` may return a Result.
template <typename Put, typename Get>
struct Codec {
  Put put;
  Get get;
};

// Stands for the result's codec where a call returns only a Status.
struct NoResult {};

// Puts the first arguments into a request, each with its codec. Arguments beyond those are ignored.
template <typename Request, typename... Codecs, typename... Arguments>
Request make_request(const std::tuple<Codecs...>& codecs, const Arguments&... arguments) {
  Request request;
  [&]<size_t... kAt>(std::index_sequence<kAt...>) {
    (std::get<kAt>(codecs).put(request, std::get<kAt>(std::tie(arguments...))), ...);
  }(std::index_sequence_for<Codecs...>());
  return request;
}

// Runs `call` with the arguments that are in `request`, followed by `more`.
template <typename Call, typename Request, typename Codecs, typename... More>
auto call_with_request(const Call& call, const Request& request, const Codecs& codecs,
                       const More&... more) {
  return std::apply([&](const auto&... codec) { return call(codec.get(request)..., more...); },
                    codecs);
}

// One request and one reply. Make it with unary().
template <typename Request, typename Reply, typename Codecs, typename ResultCodec = NoResult>
struct UnaryRpc {
  using Check = grpc::Status (*)(const Request&);
  static constexpr bool kHasResult = !std::is_same_v<ResultCodec, NoResult>;

  const char* name;
  Codecs codecs;
  ResultCodec result_codec = {};
  Check check = nullptr;

  // For a call that returns a value: `codec` says how the value travels in the reply.
  template <typename NewCodec>
  UnaryRpc<Request, Reply, Codecs, NewCodec> returning(const NewCodec& codec) const {
    return {name, codecs, codec, check};
  }
  // Makes the server refuse any request that `new_check` does not find OK, without decoding it.
  UnaryRpc checked_by(Check new_check) const { return {name, codecs, result_codec, new_check}; }

  template <typename Returned, typename... Arguments>
  Returned request(const RemoteMethod& method, const Arguments&... arguments) const {
    static_assert(sizeof...(Arguments) == std::tuple_size_v<Codecs>, "each argument needs a codec");
    Reply reply;
    VDISK_TRY(from_wire(method.call(make_request<Request>(codecs, arguments...), reply)));
    if constexpr (kHasResult) {
      return result_codec.get(reply);
    } else {
      return Status();
    }
  }

  template <typename Call>
  void serve(ControlService& service, const Call& call) const {
    service.add_unary<Request, Reply>(
        name, [rpc = *this, &call](const Request& request, [[maybe_unused]] Reply& reply) {
          if (rpc.check) {
            if (grpc::Status checked = rpc.check(request); !checked.ok()) return checked;
          }
          const auto result = call_with_request(call, request, rpc.codecs);
          if constexpr (kHasResult) {
            if (result) rpc.result_codec.put(reply, *result);
          }
          return to_wire(result);
        });
  }
};

// `codecs` has one Codec for each of the call's arguments, in their order.
template <typename Request, typename Reply = wire::Empty, typename... Codecs>
UnaryRpc<Request, Reply, std::tuple<Codecs...>> unary(const char* name, Codecs... codecs) {
  return {name, {codecs...}};
}

// A long call whose last argument is a blockdev::Pace. The server streams PassNews: progress now
// and then, and the report last. Make it with with_progress().
template <typename Request, typename Codecs, typename ReportCodec>
struct ProgressRpc {
  const char* name;
  Codecs codecs;
  ReportCodec report_codec;

  template <typename Returned, typename... Arguments>
  Returned request(const RemoteMethod& method, const Arguments&... arguments) const {
    const blockdev::Pace& pace = std::get<std::tuple_size_v<Codecs>>(std::tie(arguments...));
    grpc::ClientContext context;
    const auto stream =
        method.open_reader<wire::PassNews>(context, make_request<Request>(codecs, arguments...));
    const wire::PassNews last = VDISK_TRY(follow_progress(context, *stream, pace));
    return report_codec.get(last);
  }

  template <typename Call>
  void serve(ControlService& service, const Call& call) const {
    service.add_server_stream<Request, wire::PassNews>(
        name,
        [rpc = *this, &call](const Request& request, grpc::ServerWriter<wire::PassNews>& stream) {
          const auto report = call_with_request(call, request, rpc.codecs, send_progress(stream));
          if (report) {
            wire::PassNews last;
            rpc.report_codec.put(last, *report);
            stream.Write(last);
          }
          return to_wire(report);
        });
  }
};

// `codecs` has one Codec for each argument before the Pace.
template <typename Request, typename ReportCodec, typename... Codecs>
ProgressRpc<Request, std::tuple<Codecs...>, ReportCodec> with_progress(const char* name,
                                                                       ReportCodec report_codec,
                                                                       Codecs... codecs) {
  return {name, {codecs...}, report_codec};
}

// Any other stream. Its two ends are written by hand, in streaming_calls_internal.h.
template <typename Client, typename Server>
struct StreamingRpc {
  const char* name;
  Client client;
  Server server;

  template <typename Returned, typename... Arguments>
  Returned request(const RemoteMethod& method, Arguments&... arguments) const {
    return client(method, arguments...);
  }

  template <typename Call>
  void serve(ControlService& service, const Call& call) const {
    add_stream(service, call, server);
  }

 private:
  template <typename Call, typename Request, typename Reply>
  void add_stream(ControlService& service, const Call& call,
                  grpc::Status (*answer)(const Call&, const Request&,
                                         grpc::ServerWriter<Reply>&)) const {
    service.add_server_stream<Request, Reply>(
        name, [answer, &call](const Request& request, grpc::ServerWriter<Reply>& stream) {
          return answer(call, request, stream);
        });
  }

  template <typename Call, typename Request>
  void add_stream(ControlService& service, const Call& call,
                  grpc::Status (*answer)(const Call&, grpc::ServerReader<Request>&)) const {
    service.add_client_stream<Request>(name, [answer, &call](grpc::ServerReader<Request>& stream) {
      return answer(call, stream);
    });
  }
};

}  // namespace vdisk::node
