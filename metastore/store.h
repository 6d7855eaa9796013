// The interface of the metadata store, a key-value store that holds the catalog and the maps. It is
// kept either in one RocksDB (local_store.h), or replicated across a cluster
// (cluster/replicated_store.h). key_space.h lists the keys.
//
// Each key is linearizable by itself. Every change is a compare-and-swap (CAS) on one key's
// version, so there are no blind writes, and no transactions that span two keys.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/result.h"

namespace vdisk::metastore {

inline constexpr size_t kMaxKeySize = 1024;
inline constexpr size_t kMaxValueSize = kMiB;

// Identifies one value of a key. The key never has the same version again, even if it is deleted
// and created anew.
struct Version {
  uint64_t epoch = 0;      // Rises each time the key is created.
  uint64_t timestamp = 0;  // Rises with each change within an epoch.

  auto operator<=>(const Version&) const = default;
};

struct Entry {
  std::string key;
  std::string value;
  Version version;
};

struct Mutation {
  std::string key;
  std::optional<Version> expected;   // With no version, the key must be absent.
  std::optional<std::string> value;  // With no value, the key is deleted.
  // The caller vouches that nobody has ever written the key, which can spare a round trip.
  bool never_written = false;

  static Mutation create(std::string key, std::string value) {
    return {std::move(key), std::nullopt, std::move(value)};
  }
  // Creates a key that cannot have existed, since it contains an id that was just issued.
  static Mutation create_first(std::string key, std::string value) {
    return {std::move(key), std::nullopt, std::move(value), true};
  }
  static Mutation cas(std::string key, Version expected, std::string value) {
    return {std::move(key), expected, std::move(value)};
  }
  static Mutation remove(std::string key, Version expected) {
    return {std::move(key), expected, std::nullopt};
  }
};

// Fails with kInvalid if the key is empty, or if the key or the value is too long.
Status check_limits(const Mutation& mutation);

// Thread-safe. A batch only saves syncs and messages: its operations succeed, fail and survive a
// crash one by one, in no order.
class Store {
 public:
  virtual ~Store() = default;

  // Returns one result for each key. An absent key gives an empty optional.
  virtual std::vector<Result<std::optional<Entry>>> read_batch(
      std::span<const std::string> keys) = 0;

  // Returns one result for each mutation. Their keys must differ. Success means that the change is
  // durable. kUnknownOutcome means that it may yet take effect, so the caller must keep whatever
  // the new value refers to. Any other error, such as kConflict, means that it never will.
  virtual std::vector<Result<Version>> apply_batch(std::span<const Mutation> mutations) = 0;

  // Returns up to `limit` entries whose keys start with `prefix` and come after `after`, in key
  // order. A scan is not a snapshot: it is sure to see only the keys that exist throughout it.
  virtual Result<std::vector<Entry>> scan(std::string_view prefix, std::string_view after,
                                          size_t limit) = 0;

  // Why changes are being refused, if they are. During that time, a change whose outcome was
  // unknown may be invisible to reads and still take effect later.
  virtual Status health() = 0;
  // Problems that do not stop changes, one line each, such as a file that a restart would miss.
  // This examines every file, so call it for a status report and not for each request.
  virtual std::vector<std::string> warnings() { return {}; }
  // Gives the space of deleted keys back to the file system, if that is worth the work.
  virtual Status reclaim() = 0;

  // The next three calls matter in a cluster, where a change may still be in flight after its
  // caller has stopped waiting or has died. Such a change expires after a fixed time.
  //
  // Whether a change that this object has reported as kUnknownOutcome may still be in flight.
  virtual bool has_changes_in_doubt() { return false; }
  // Whether this object was opened so recently that a change from the node's previous process may
  // still be in flight.
  virtual bool is_recently_opened() { return false; }
  // Once this succeeds, scans show the final outcome of every change that is no longer in flight.
  virtual Status settle() { return health(); }

  Result<std::optional<Entry>> read(const std::string& key);
  Result<Version> apply(const Mutation& mutation);
  // Scans a whole prefix, a page at a time, and stops at the first error of `visit`.
  Status for_each(std::string_view prefix, const std::function<Status(const Entry&)>& visit);
};

}  // namespace vdisk::metastore
