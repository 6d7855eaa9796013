#include "node/cluster/peer_dial.h"

#include <algorithm>

#include "base/text.h"
#include "node/cluster/peer_wire.h"

namespace vdisk::node {
namespace {

constexpr std::string_view kMalformedAnswer = "its answer is malformed";

Failure belongs_to(const PeerState& expected, std::string_view holder) {
  return fail(Code::kDenied, "its address {} now belongs to {}", expected.address, holder);
}

Status check_identity(const LocalPeer& self, const PeerState& expected,
                      std::span<const PeerState> members, const peer_wire::Identity& found) {
  if (found.cluster != self.cluster.value)
    return belongs_to(expected, "a node of another cluster, " + format_id(found.cluster));
  if (found.node != expected.id.value) {
    const auto member = std::ranges::find(members, NodeId{found.node}, &PeerState::id);
    return belongs_to(expected, member != members.end()
                                    ? "node " + quote(member->name)
                                    : "node " + format_id(found.node) + ", which is no member");
  }
  if (found.incarnation < expected.incarnation)
    return belongs_to(expected, "an old copy of its store");
  return {};
}

}  // namespace

Result<Result<std::string>> receive_reply(Socket& socket, const Socket::WaitCheck& patience) {
  peer_wire::Reply reply;
  VDISK_TRY(socket.receive(peer_wire::buffer_of(reply), patience));
  if (reply.size > PeerRequest::kLargest || reply.code > UINT8_MAX)
    return fail(Code::kUnavailable, "{}", kMalformedAnswer);
  std::string bytes(reply.size, '\0');
  VDISK_TRY(socket.receive(bytes, patience));
  Result<Result<std::string>> received(tl::in_place, std::move(bytes));
  if (reply.code != 0) *received = fail(static_cast<Code>(reply.code), "{}", one_line(**received));
  return received;
}

Result<Socket> dial_peer(const LocalPeer& self, const PeerState& expected,
                         std::span<const PeerState> members, const Socket::WaitCheck& patience) {
  constexpr std::string_view kStranger = "another cluster or another program";
  auto socket = Socket::dial(expected.address, self.tls, patience);
  if (socket.is(Code::kDenied))
    return belongs_to(expected, fmt::format("{} ({})", kStranger, socket.error().message));
  if (!socket) return socket;

  const peer_wire::Hello hello{peer_wire::kVersion, self.cluster.value, self.node.value,
                               expected.id.value};
  // A node that has hung up may have said why first.
  best_effort(socket->send(peer_wire::bytes_of(hello), {}, patience));
  const auto reply = receive_reply(*socket, patience);
  if (!reply) {
    if (reply.error().message == kMalformedAnswer) return belongs_to(expected, kStranger);
    VDISK_TRY(patience());
    return fail(Code::kExhausted, "{}", reply.error().message);
  }

  const Result<std::string>& answer = *reply;
  if (answer && answer->size() >= sizeof(peer_wire::Identity))
    VDISK_TRY(check_identity(self, expected, members, load<peer_wire::Identity>(answer->data())));
  if (answer) return socket;
  if (std::string_view words = answer.error().message; words.starts_with(peer_wire::kWrongNode)) {
    words.remove_prefix(peer_wire::kWrongNode.size());
    VDISK_TRY(check_identity(self, expected, members,
                             {parse_id(words.substr(words.rfind(' ') + 1)),
                              parse_id(words.substr(0, words.find(' '))), expected.incarnation}));
  }
  if (answer.error().message.starts_with(peer_wire::kTurnedAway))
    return fail(Code::kExhausted, "{}", answer.error().message);
  return Failure(answer.error());
}

}  // namespace vdisk::node
