// Listens for the connections of the other nodes.
//
// Debian maps a machine's own name to 127.0.1.1, while other machines map it to an address on the
// network. So a node whose host name means loopback here also listens on the machine's other
// addresses, but only once the cluster has a node on the network: one that stays on a single
// machine is never exposed.
#pragma once

#include <map>
#include <span>

#include "base/log.h"
#include "base/net/port.h"
#include "base/peers.h"

namespace vdisk::node {

// One caller at a time.
class PeerListener {
 public:
  static Result<std::unique_ptr<PeerListener>> open(const std::string& address, Port::Handler take,
                                                    Log log);

  // Listens on the network too, if some member is on the network. It may wait for name servers.
  void follow(std::span<const PeerState> members);

 private:
  PeerListener(std::string address, Port::Handler take, Log log)
      : address_(std::move(address)), take_(std::move(take)), log_(std::move(log)) {}

  const std::string address_;
  const Port::Handler take_;
  const Log log_;
  std::optional<Address> loopback_;  // Set if the address has a host name that means loopback.
  bool has_looked_ = false;
  std::map<std::string, Result<std::unique_ptr<Port>>> ports_;
};

}  // namespace vdisk::node
