#include "metastore/cluster/transport.h"

#include "base/ids.h"
#include "base/text.h"
#include "metastore/frsm/wire.h"

namespace vdisk::metastore {

using namespace std::chrono_literals;

Transport::Transport(StoreId cluster, NodeId self, const Tls& tls, Deliver deliver,
                     const Clock& clock)
    : clock_(clock),
      cluster_(cluster),
      self_(self),
      deliver_(std::move(deliver)),
      hub_(Hub::make(kMetadataMethod, tls, *this)) {}

void Transport::set_members(const std::vector<frsm::Member>& members) {
  members_ = members;
  std::erase_if(connections_, [&](const auto& entry) {
    const Connection& connection = entry.second;
    const auto member = std::ranges::find(members, entry.first, &frsm::Member::id);
    if (connection.address == (member == members.end() ? "" : member->address)) return false;
    if (!connection.address.empty()) hub_->close(connection.stream);
    return true;
  });
  for (const frsm::Member& member : members) {
    if (member.id != self_) connections_.try_emplace(member.id, Connection{member.address});
  }
}

void Transport::post(frsm::Frame frame) {
  const auto found = connections_.find(frame.to.node);
  if (found != connections_.end()) found->second.outbox.push(std::move(frame));
}

void Transport::flush() {
  for (auto& [node, connection] : connections_) {
    if (!connection.stream && clock_.now() >= connection.dial_at)
      connection.stream = hub_->dial(connection.address);
    if (!connection.stream) connection.outbox = {};
    if (!connection.outbox.empty() && hub_->is_ready(connection.stream)) {
      hub_->send(connection.stream, frsm::encode_frame(cluster_, connection.outbox.pop()));
    }
  }
}

Status Transport::on_packet(StreamId stream, std::string_view packet) {
  frsm::Frame frame = VDISK_TRY(frsm::decode_frame(cluster_, packet));
  if (frame.to.node != self_) {
    return fail(Code::kDenied, "its address now belongs to node {}", format_id(self_.value));
  }
  for (const auto& [node, dialed] : connections_) {
    if (dialed.stream == stream && node != frame.from.node)
      return fail(Code::kDenied, "its address now belongs to node {}",
                  format_id(frame.from.node.value));
  }
  Connection& connection = connections_[frame.from.node];
  if (connection.address.empty()) connection.stream = std::max(connection.stream, stream);
  // The node is evidently up, so a broken stream to it may be dialed again soon.
  connection.dial_at = std::min(connection.dial_at, clock_.now() + 10ms);
  deliver_(std::move(frame));
  return {};
}

void Transport::on_end(StreamId stream, const Error& cause) {
  std::erase_if(connections_, [&](const auto& entry) {
    return entry.second.stream == stream && entry.second.address.empty();
  });
  for (auto& [node, connection] : connections_) {
    if (connection.stream == stream)
      connection = {connection.address, {}, {}, clock_.now() + 250ms, explain(connection, cause)};
  }
}

std::string Transport::explain(const Connection& connection, const Error& cause) const {
  if (cause.code != Code::kDenied) return cause.message;
  // Every release ends these refusals with the id of the node, or else of the cluster, that
  // answered.
  const std::string id = cause.message.substr(cause.message.rfind(' ') + 1);
  const auto member = std::ranges::find(members_, NodeId{parse_id(id)}, &frsm::Member::id);
  const bool is_node = cause.message.starts_with("its address");
  return fmt::format("its address {} now belongs to {}", connection.address,
                     !is_node                   ? "a node of another cluster, " + id
                     : member != members_.end() ? "node " + quote(member->name)
                                                : "node " + id + ", which is no member");
}

std::string Transport::problem_with(NodeId node) const {
  const auto found = connections_.find(node);
  return found == connections_.end() ? "" : found->second.problem;
}

}  // namespace vdisk::metastore
