// Carries frames between nodes. Each sends on a stream that it has dialed; a guest, which nobody
// can dial, is answered on its own.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "base/net/stream.h"
#include "metastore/cluster/outbox.h"
#include "metastore/frsm/layout.h"

namespace vdisk::metastore {

inline constexpr const char* kMetadataService = "Metadata";

// Thread-safe.
class Transport {
 public:
  using Deliver = std::function<void(frsm::Frame)>;

  Transport(StoreId cluster, NodeId self, Tls tls, Deliver deliver);
  Transport(const Transport&) = delete;
  ~Transport();

  // From one thread at a time, and not within `deliver`.
  void set_members(const std::vector<frsm::Member>& members);
  // Never waits.
  void post(frsm::Frame frame);
  // The service that others dial. It ends the stream at the first frame that it refuses.
  Status serve(Stream& stream);
  // Why the last stream to the node ended, if one has.
  std::string problem_with(NodeId node);

 private:
  class Line;

  Status read_frames(Stream& stream, const std::function<void(NodeId)>& on_frame);

  const StoreId cluster_;
  const NodeId self_;
  const Tls tls_;
  const Deliver deliver_;
  std::mutex mutex_;
  std::map<NodeId, std::unique_ptr<Line>> lines_;
  std::map<NodeId, Outbox*> guests_;
};

}  // namespace vdisk::metastore
