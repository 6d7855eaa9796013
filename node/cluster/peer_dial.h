// Opens a connection for data to another node, and checks that the node which answers is that one.
#pragma once

#include <span>

#include "base/net/socket.h"
#include "base/peers.h"

namespace vdisk::node {

// This end of a cluster's connections.
struct LocalPeer {
  StoreId cluster;
  NodeId node;
  TlsContext tls;
};

// `members` give their names to the messages.
// - kDenied if something other than `expected` answers, and kNotFound if its host is unknown.
// - kExhausted if trying again soon may work.
Result<Socket> dial_peer(const LocalPeer& self, const PeerState& expected,
                         std::span<const PeerState> members, const Socket::Patience& patience);

// The outer error is the connection's, and the inner the node's.
Result<Result<std::string>> receive_reply(Socket& socket, const Socket::Patience& patience);

}  // namespace vdisk::node
