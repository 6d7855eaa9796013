// Remote procedure calls between the nodes of a cluster. Peers is the transport, and carries bytes:
// TcpPeers implements it for real, and tests simulate it. On top of it, call_peer() and PendingCall
// send typed requests, and RpcHandlers serves them. blockdev/cluster/calls.h lists the RPCs.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/fields.h"
#include "base/ids.h"
#include "base/result.h"

namespace vdisk::inline base {

// What this node knows of one member of the cluster.
struct PeerState {
  NodeId id;
  std::string name;
  std::string zone;
  bool takes_data = true;  // The node has run, and is not being drained or removed.
  bool is_up = true;
  // The time since the node was last heard from. It is at most this node's own uptime.
  std::chrono::milliseconds silence = {};
  uint64_t incarnation = 0;  // Rises each time that the node starts.
  std::string address = {};
  bool is_leaving = false;  // The node is being removed, or has been replaced.
};

// A request that has been sent. Destroying it abandons the response, but does not cancel the
// request.
class Call {
 public:
  virtual ~Call() = default;

  // Waits at most `timeout`, and returns whether the response has begun to arrive or the call has
  // failed.
  virtual bool wait(std::chrono::microseconds timeout) = 0;
  // Waits for the response or the node's error. Fails with kUnavailable if neither came in time, or
  // if the node has gone silent; the node may then still carry out the request. Call it only once.
  virtual Result<std::string> finish() = 0;
};

struct PeerRequest {
  // The limit for `head`, `body` and a response, each.
  static constexpr size_t kLargest = 8 * kMiB;

  // `verb` selects the handler, `head` is the encoded RPC, and `body` is bulk data such as blocks.
  uint8_t verb = 0;
  std::string_view head;
  std::string_view body;
  bool uses_drive = false;  // The handler may block on a drive that hangs.
};

// Thread-safe.
class Peers {
 public:
  virtual ~Peers() = default;

  virtual NodeId self() const = 0;
  // Rises whenever the membership changes. A later call of members() is at least as new as this.
  virtual uint64_t epoch() = 0;
  // Includes this node.
  virtual std::shared_ptr<const std::vector<PeerState>> members() = 0;
  // Sends the request, whose body must stay valid until the call has finished. A call to this node
  // itself runs only in Call::finish(), unless it uses a drive. In that case it starts at once and
  // can time out, as if it went to another node.
  virtual std::unique_ptr<Call> start(NodeId to, const PeerRequest& request,
                                      std::chrono::milliseconds timeout) = 0;
};

// An RPC is a struct of arguments that has Fields, the constants `kVerb`, `kTimeout` and
// `kUsesDrive`, and a type `Response`. A Response that is a string is sent without encoding. An RPC
// that returns only success or an error has NoResponse.
struct NoResponse {};
template <>
struct Fields<NoResponse> {
  static void of(auto& /*it*/, auto& /*io*/) {}
};

// Sends an RPC when it is constructed, so that a caller can have several in flight. wait() and
// finish() are as in Call.
template <typename Rpc>
class PendingCall {
 public:
  using Response = typename Rpc::Response;

  PendingCall(Peers& peers, NodeId to, const Rpc& rpc, std::string_view body = {})
      : call_(peers.start(
            to, {static_cast<uint8_t>(Rpc::kVerb), encode_fields(rpc), body, Rpc::kUsesDrive},
            Rpc::kTimeout)) {}

  bool wait(std::chrono::microseconds timeout) { return call_->wait(timeout); }
  Result<Response> finish() {
    if constexpr (std::is_same_v<Response, std::string>) {
      return call_->finish();
    } else {
      auto response = decode_fields<Response>(VDISK_TRY(call_->finish()));
      if (response) return std::move(*response);
      return fail(Code::kUnavailable, "a node's answer is malformed");
    }
  }

 private:
  std::unique_ptr<Call> call_;
};

// Sends an RPC, and waits for its response.
template <typename Rpc>
Result<typename Rpc::Response> call_peer(Peers& peers, NodeId to, const Rpc& rpc,
                                         std::string_view body = {}) {
  return PendingCall(peers, to, rpc, body).finish();
}

// A node's handlers for incoming RPCs, by verb. Add them all first; serve() is then thread-safe.
class RpcHandlers {
 public:
  // `handler(NodeId from, const Rpc&, std::string_view body)` returns a Result of the RPC's
  // Response, or a Status for NoResponse.
  template <typename Rpc, typename Handler>
  void add(const Handler& handler) {
    by_verb_[static_cast<uint8_t>(Rpc::kVerb)] =
        [handler](NodeId from, const PeerRequest& request) -> Result<std::string> {
      const auto rpc = decode_fields<Rpc>(request.head);
      if (!rpc) return fail(Code::kInvalid, "a node's request is malformed");
      auto response = handler(from, *rpc, request.body);
      if (!response) return Failure(std::move(response.error()));
      if constexpr (std::is_same_v<typename Rpc::Response, std::string>) {
        return std::move(*response);
      } else if constexpr (std::is_same_v<decltype(response), Status>) {
        return std::string();
      } else {
        return encode_fields(*response);
      }
    };
  }

  Result<std::string> serve(NodeId from, const PeerRequest& request) const {
    const auto found = by_verb_.find(request.verb);
    if (found != by_verb_.end()) return found->second(from, request);
    return fail(Code::kUnsupported, "a node is of an older release; upgrade it");
  }

 private:
  std::map<uint8_t, std::function<Result<std::string>(NodeId, const PeerRequest&)>> by_verb_;
};

}  // namespace vdisk::inline base
