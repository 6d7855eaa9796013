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

// `members` is only for naming nodes in messages. It fails with kDenied if something other than
// `expected` answers, with kNotFound if the host is unknown, and with kExhausted if trying again
// soon may work.
Result<Socket> dial_peer(const LocalPeer& self, const PeerState& expected,
                         std::span<const PeerState> members, const Socket::WaitCheck& patience);

// The outer Result fails if the connection has, and the inner one if the node has answered with an
// error.
Result<Result<std::string>> receive_reply(Socket& socket, const Socket::WaitCheck& patience);

}  // namespace vdisk::node
