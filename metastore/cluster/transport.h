// Carries frames between nodes, over gRPC streams. Each member sends on a stream that it has
// dialed. A non-member client has no address, so it is answered on the stream that it has dialed
// itself.
//
// Invariant: a frame names its cluster, its sender and its receiver, and is delivered only at that
// receiver. So a node that has taken over another node's address never votes in its place.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "base/clock.h"
#include "base/rpc/hub.h"
#include "metastore/cluster/outbox.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

inline constexpr const char* kMetadataMethod = "/vdisk.peer.v1.Metadata/Exchange";

// Not thread-safe. Only the thread that polls its hub may use it.
class Transport final : private Hub::Events {
 public:
  using Deliver = std::function<void(frsm::Frame)>;

  Transport(StoreId cluster, NodeId self, const Tls& tls, Deliver deliver, const Clock& clock);

  Hub& hub() { return *hub_; }
  void set_members(const std::vector<frsm::Member>& members);
  // Queues a frame for flush(). A frame for an unknown node is dropped.
  void post(frsm::Frame frame);
  // Sends a frame on each stream that is ready, and dials the members that are due to be dialed.
  void flush();
  // Why the last stream to the node ended, or "" if none has.
  std::string problem_with(NodeId node) const;

 private:
  struct Connection {
    std::string address;  // Empty for a non-member client.
    StreamId stream = {};
    Outbox outbox = {};
    Clock::Time dial_at = {};
    std::string problem = {};
  };

  Status on_packet(StreamId stream, std::string_view packet) override;
  void on_end(StreamId stream, const Error& cause) override;
  // Rewords a refusal by the far end of a connection for this node's operator.
  std::string explain(const Connection& connection, const Error& cause) const;

  const Clock& clock_;
  const StoreId cluster_;
  const NodeId self_;
  const Deliver deliver_;
  std::vector<frsm::Member> members_;
  std::map<NodeId, Connection> connections_;
  const std::unique_ptr<Hub> hub_;
};

}  // namespace vdisk::metastore
