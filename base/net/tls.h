// Creates and checks the certificates with which the nodes of a cluster authenticate each other.
#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::inline base {

// All three are in PEM. `authority` is the certificate authority's certificate. If it is empty, TLS
// is off.
struct Tls {
  std::string authority;
  std::string certificate;
  std::string key;

  explicit operator bool() const { return !authority.empty(); }
};

// The name in every node's certificate. A cluster has an authority of its own, so whoever has a
// certificate from that authority belongs to the cluster, at any address.
inline constexpr const char* kPeerName = "node.vdisk";

struct Identity {
  std::string certificate;
  std::string key;
};

// These certificates never expire, so that no clock can lock a cluster out.
Result<Identity> make_authority();
Result<Identity> make_node_identity(const Identity& authority, const std::string& name);

// Checks that the three parts can be parsed, and that the key belongs to the certificate. With
// `as_peer` it also checks that other nodes would accept the certificate. Without `as_peer`, the
// certificate and the key may both be empty.
Status check_tls(const Tls& tls, bool as_peer);

}  // namespace vdisk::inline base
