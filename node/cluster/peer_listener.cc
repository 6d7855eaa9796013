#include "node/cluster/peer_listener.h"

#include <algorithm>

#include "node/cluster/addresses.h"

namespace vdisk::node {

Result<std::unique_ptr<PeerListener>> PeerListener::open(const std::string& address,
                                                         Port::Handler take, Log log) {
  auto port = Port::open(address, take);
  if (!port) {
    return fail(
        port.error().code,
        "{}; other nodes need this one at {}, unless 'vdisk cluster join --address' moves it",
        port.error().message, address);
  }
  std::unique_ptr<PeerListener> self(new PeerListener(address, std::move(take), std::move(log)));
  self->ports_.emplace(address, std::move(port));
  if (has_host_name(address)) self->loopback_ = loopback_of(address);
  return self;
}

void PeerListener::follow(std::span<const PeerState> members) {
  // At first all members count as up.
  const bool has_looked = std::exchange(has_looked_, true);
  if (!loopback_ || (has_looked && std::ranges::all_of(members, &PeerState::is_up))) return;
  const Address loopback = *loopback_;
  if (std::ranges::none_of(members, is_on_network, &PeerState::address)) return;
  for (const Address& address :
       network_addresses(loopback.port()).value_or(std::vector<Address>())) {
    const auto known = ports_.find(address.text());
    if (known != ports_.end() && known->second) continue;
    auto port = Port::open(address.text(), take_);
    if (port || known == ports_.end()) {
      log_(fmt::format("on this machine {} means {}, which other machines cannot reach, {}",
                       address_, loopback.text(),
                       port ? "so this node listens at " + address.text() + " too"
                            : "and this node " + port.error().message));
    }
    ports_.insert_or_assign(address.text(), std::move(port));
  }
}

}  // namespace vdisk::node
