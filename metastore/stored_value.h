// The form in which RocksDB holds one key of the Store: the key's consensus state, and then its
// value. One machine and a cluster use the same form. See docs/internals/formats.md.
#pragma once

#include <string>
#include <string_view>

#include "metastore/store.h"

namespace vdisk::metastore {

// A key's logical clock. docs/internals/metastore.md says how replicas compare these.
struct KeyClock {
  Version version;  // It also names the Paxos instance.
  // The term (the Paxos proposal number) in which the value was accepted. Zero on one machine.
  uint64_t accepted = 0;
  // A tag of the request that wrote the value, by which a retry recognises its own first try.
  uint64_t writer = 0;
  bool chosen = false;   // Set on one machine, where each value is chosen as soon as it is stored.
  bool deleted = false;  // The value is a cluster's tombstone.
};

struct StoredValue {
  KeyClock clock;
  std::string_view value;
};

std::string encode(const StoredValue& stored);

// The result points into `bytes`.
Result<StoredValue> decode_stored_value(std::string_view bytes);

}  // namespace vdisk::metastore
