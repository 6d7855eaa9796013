// The metadata store: every key is its own linearizable state machine. There is no blind write,
// and nothing spans two keys.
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

// Names one value in the life of a key, and never another, even if the key is deleted and made
// again.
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
  std::optional<Version> expected;   // None: the key must be absent.
  std::optional<std::string> value;  // None: delete it.
  // The caller vouches that nobody has ever written the key, which can spare a round trip.
  bool never_written = false;

  static Mutation create(std::string key, std::string value) {
    return {std::move(key), std::nullopt, std::move(value)};
  }
  // For a key that holds an id which the caller has just been issued.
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

// kInvalid if its key or value cannot be stored.
Status check_limits(const Mutation& mutation);

// Thread-safe. A batch only saves syncs and messages: its operations succeed, fail and survive a
// crash one by one, in no order.
class Store {
 public:
  virtual ~Store() = default;

  // One result for each key; an absent key is an empty optional.
  virtual std::vector<Result<std::optional<Entry>>> read_batch(
      std::span<const std::string> keys) = 0;

  // One result for each mutation, whose keys must differ. Success means durable. kUnknownOutcome
  // means that it may yet take effect, so the caller must keep whatever the new value refers to.
  // Any other error, such as kConflict, means that it never will.
  virtual std::vector<Result<Version>> apply_batch(std::span<const Mutation> mutations) = 0;

  // Up to `limit` entries whose keys start with `prefix` and come after `after`, in key order.
  // Not a snapshot: only a key that stays throughout is sure to be seen.
  virtual Result<std::vector<Entry>> scan(std::string_view prefix, std::string_view after,
                                          size_t limit) = 0;

  // Why changes are being refused, if they are. While they are, reads may not show what will
  // become of a change whose outcome was unknown.
  virtual Status health() = 0;
  // What is wrong although changes are taken, such as files that a restart would miss; one line
  // each. It examines every file, so it is for status and not for each request.
  virtual std::vector<std::string> warnings() { return {}; }
  // Gives back the space of what has been deleted, if there is enough of it.
  virtual Status reclaim() = 0;

  // For a store that several processes use. Whether a change that this object has reported as of
  // unknown outcome may still be on its way; and whether one from before it was opened may.
  virtual bool has_doubts() { return false; }
  virtual bool is_young() { return false; }
  // Once it succeeds, scans show what has become of every change that is no longer on its way.
  virtual Status settle() { return health(); }

  Result<std::optional<Entry>> read(const std::string& key);
  Result<Version> apply(const Mutation& mutation);
  // Scans a whole prefix, a page at a time, and stops at the first error of `visit`.
  Status for_each(std::string_view prefix, const std::function<Status(const Entry&)>& visit);
};

}  // namespace vdisk::metastore
