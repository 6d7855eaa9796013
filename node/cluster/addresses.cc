#include "node/cluster/addresses.h"

#include <algorithm>

#include "base/net/socket.h"
#include "base/text.h"

namespace vdisk::node {
namespace {

namespace frsm = metastore::frsm;

bool is_on_another_machine(const std::string& address) {
  const auto found = resolve(address);
  const auto own = found ? network_addresses(found->front().port()) : Failure(found.error());
  return own && std::ranges::none_of(*found, [&](const Address& one) {
           return one.is_loopback() || std::ranges::count(*own, one.text(), &Address::text) > 0;
         });
}

bool has_listener(const std::string& address) {
  const auto no_wait = [] { return Status(fail(Code::kBusy, "its queue is full")); };
  return !Socket::dial(address, {}, no_wait).is(Code::kUnavailable);
}

}  // namespace

std::optional<Address> loopback_of(const std::string& address) {
  const auto found = resolve(address);
  if (found && std::ranges::all_of(*found, &Address::is_loopback)) return found->front();
  return std::nullopt;
}

bool is_on_network(const std::string& address) {
  const auto found = resolve(address);
  return found && !std::ranges::all_of(*found, &Address::is_loopback);
}

Status check_own_address(const std::string& address) {
  const std::string option = "--address " + quote(address);
  auto found = resolve(address);
  if (!found) return fail_in(option, found.error());
  if (std::ranges::any_of(*found, &Address::is_wildcard)) {
    return fail(Code::kInvalid, "{} is not one that other nodes can reach; give this machine's own",
                option);
  }
  Status refusal;
  size_t usable = 0;
  for (Address& one : *found) {
    const auto listener = listen_tcp(one);
    if (listener.is(Code::kBusy)) {
      return fail(Code::kBusy, "{}: {}; stop what listens there, or choose another port", option,
                  listener.error().message);
    }
    if (listener) {
      ++usable;
    } else {
      refusal =
          fail(Code::kRefused, "{}: {}; give an address of this machine, with a port above 1023",
               option, listener.error().message);
    }
  }
  return usable > 0 ? Status() : refusal;
}

Status check_other_addresses(const frsm::Member& own, const frsm::Layout& layout,
                             const frsm::Presences& running,
                             const std::vector<std::string>& etcd_endpoints) {
  // With a host name that means loopback here, a node listens on the network too.
  const bool is_private = !has_host_name(own.address) && loopback_of(own.address);
  const bool uses_network =
      is_on_network(own.address) || std::ranges::any_of(etcd_endpoints, is_on_network);
  Status unknown;
  bool knows_any = false;
  for (const frsm::Member& other : layout.members) {
    if (other.id == own.id || other.is_leaving()) continue;
    const std::string node = "node " + quote(other.name);
    if (const auto found = resolve(other.address); !found) {
      unknown = fail_in(node + " cannot be reached from this machine", found.error());
      if (running.contains(other.id)) return unknown;
      continue;
    }
    knows_any = true;
    if (is_private && is_on_another_machine(other.address)) {
      return fail(Code::kRefused,
                  "--address {} is loopback, which {} at {} cannot reach; give this machine's "
                  "address on the network",
                  quote(own.address), node, other.address);
    }
    const auto loopback = loopback_of(other.address);
    if (loopback && uses_network && running.contains(other.id) && !has_listener(other.address)) {
      return fail(
          Code::kRefused,
          "{} runs on another machine, but here its address {} means loopback ({}); correct "
          "/etc/hosts, or stop that node and give it another with 'vdisk cluster join "
          "--address'",
          node, other.address, loopback->text());
    }
  }
  return knows_any ? Status() : unknown;
}

}  // namespace vdisk::node
