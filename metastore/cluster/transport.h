// Carries frames between nodes. Each sends on a stream that it has dialed; a guest, which nobody
// can dial, is answered on its own.
//
// Invariant: a frame names its cluster, its sender and its receiver, and is delivered only at that
// receiver. So whoever has another node's address never votes in its place.
#pragma once

#include <functional>
#include <map>
#include <memory>

#include "base/rpc/hub.h"
#include "metastore/cluster/outbox.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

inline constexpr const char* kMetadataMethod = "/vdisk.peer.v1.Metadata/Exchange";

// For the thread that polls its hub.
class Transport final : private Hub::Events {
 public:
  using Deliver = std::function<void(frsm::Frame)>;

  Transport(StoreId cluster, NodeId self, const Tls& tls, Deliver deliver);

  Hub& hub() { return *hub_; }
  void set_members(const std::vector<frsm::Member>& members);
  void post(frsm::Frame frame);
  // Sends what it can, and dials where it is time to.
  void flush();
  // Why the last stream to the node ended, if one has.
  std::string problem_with(NodeId node) const;

 private:
  struct Line {
    std::string address;  // Empty for a guest.
    StreamId stream = {};
    Outbox outbox = {};
    std::chrono::steady_clock::time_point dial_at = {};
    std::string problem = {};
  };

  Status on_packet(StreamId stream, std::string_view packet) override;
  void on_end(StreamId stream, const Error& cause) override;
  // Puts a refusal from the far end of a line in this node's terms.
  std::string explain(const Line& line, const Error& cause) const;

  const StoreId cluster_;
  const NodeId self_;
  const Deliver deliver_;
  std::vector<frsm::Member> members_;
  std::map<NodeId, Line> lines_;
  const std::unique_ptr<Hub> hub_;
};

}  // namespace vdisk::metastore
