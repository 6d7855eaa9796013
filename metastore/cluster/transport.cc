#include "metastore/cluster/transport.h"

#include "base/ids.h"
#include "base/text.h"
#include "metastore/frsm/wire.h"

namespace vdisk::metastore {

using namespace std::chrono_literals;
using std::chrono::steady_clock;

Transport::Transport(StoreId cluster, NodeId self, const Tls& tls, Deliver deliver)
    : cluster_(cluster),
      self_(self),
      deliver_(std::move(deliver)),
      hub_(Hub::make(kMetadataMethod, tls, *this)) {}

void Transport::set_members(const std::vector<frsm::Member>& members) {
  members_ = members;
  std::erase_if(lines_, [&](const auto& entry) {
    const Line& line = entry.second;
    const auto member = std::ranges::find(members, entry.first, &frsm::Member::id);
    if (line.address == (member == members.end() ? "" : member->address)) return false;
    if (!line.address.empty()) hub_->close(line.stream);
    return true;
  });
  for (const frsm::Member& member : members) {
    if (member.id != self_) lines_.try_emplace(member.id, Line{member.address});
  }
}

void Transport::post(frsm::Frame frame) {
  const auto found = lines_.find(frame.to.node);
  if (found != lines_.end()) found->second.outbox.push(std::move(frame));
}

void Transport::flush() {
  for (auto& [node, line] : lines_) {
    if (!line.stream && steady_clock::now() >= line.dial_at) line.stream = hub_->dial(line.address);
    if (!line.stream) line.outbox = {};
    if (!line.outbox.empty() && hub_->is_ready(line.stream)) {
      hub_->send(line.stream, frsm::encode_frame(cluster_, line.outbox.pop()));
    }
  }
}

Status Transport::on_packet(StreamId stream, std::string_view packet) {
  frsm::Frame frame = VDISK_TRY(frsm::decode_frame(cluster_, packet));
  if (frame.to.node != self_) {
    return fail(Code::kDenied, "its address now belongs to node {}", format_id(self_.value));
  }
  for (const auto& [node, dialed] : lines_) {
    if (dialed.stream == stream && node != frame.from.node)
      return fail(Code::kDenied, "its address now belongs to node {}",
                  format_id(frame.from.node.value));
  }
  Line& line = lines_[frame.from.node];
  if (line.address.empty()) line.stream = std::max(line.stream, stream);
  line.dial_at = std::min(line.dial_at, steady_clock::now() + 10ms);  // It is back.
  deliver_(std::move(frame));
  return {};
}

void Transport::on_end(StreamId stream, const Error& cause) {
  std::erase_if(lines_, [&](const auto& entry) {
    return entry.second.stream == stream && entry.second.address.empty();
  });
  for (auto& [node, line] : lines_) {
    if (line.stream == stream)
      line = {line.address, {}, {}, steady_clock::now() + 250ms, explain(line, cause)};
  }
}

std::string Transport::explain(const Line& line, const Error& cause) const {
  if (cause.code != Code::kDenied) return cause.message;
  // Every release ends these refusals with the id of the node, or else of the cluster, that
  // answered.
  const std::string id = cause.message.substr(cause.message.rfind(' ') + 1);
  const auto member = std::ranges::find(members_, NodeId{parse_id(id)}, &frsm::Member::id);
  const bool is_node = cause.message.starts_with("its address");
  return fmt::format("its address {} now belongs to {}", line.address,
                     !is_node                   ? "a node of another cluster, " + id
                     : member != members_.end() ? "node " + quote(member->name)
                                                : "node " + id + ", which is no member");
}

std::string Transport::problem_with(NodeId node) const {
  const auto found = lines_.find(node);
  return found == lines_.end() ? "" : found->second.problem;
}

}  // namespace vdisk::metastore
