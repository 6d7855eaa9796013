// A key's consensus state and value, as a replica keeps them. See docs/formats.md.
#pragma once

#include <string>
#include <string_view>

#include "metastore/store.h"

namespace vdisk::metastore {

struct KeyClock {
  Version version;        // The Paxos instance.
  uint64_t accepted = 0;  // A proposal number. A lone replica has no rival, and leaves it zero.
  uint64_t writer = 0;
  bool chosen = false;
  bool deleted = false;
};

struct StoredValue {
  KeyClock clock;
  std::string_view value;
};

std::string encode(const StoredValue& stored);

// The result points into `bytes`.
Result<StoredValue> decode_stored_value(std::string_view bytes);

}  // namespace vdisk::metastore
