#pragma once

#include <string>

#include "base/result.h"

namespace vdisk::inline base {

// In PEM. With no authority there is no TLS.
struct Tls {
  std::string authority;
  std::string certificate;
  std::string key;

  explicit operator bool() const { return !authority.empty(); }
};

// The name in every node's certificate. A cluster has an authority of its own, so whoever has a
// certificate from it belongs, at any address.
inline constexpr const char* kPeerName = "node.vdisk";

struct Identity {
  std::string certificate;
  std::string key;
};

// Neither expires, so no clock can lock a cluster out.
Result<Identity> make_authority();
Result<Identity> make_node_identity(const Identity& authority, const std::string& name);

// Whether the parts can be read, and the key is the certificate's. With `as_peer`, also whether
// other nodes would accept it.
Status check_tls(const Tls& tls, bool as_peer);

}  // namespace vdisk::inline base
