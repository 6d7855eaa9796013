// Invariants:
// - A key is locked from the check of its version until its change is synced. No lock that other
//   keys need is held meanwhile, so RocksDB can commit concurrent callers with one sync.
// - A new key's epoch exceeds every epoch that any key had before. So a delete needs no tombstone
//   to keep an old version from matching again.
#include "metastore/local_store.h"

#include <algorithm>
#include <unordered_set>

#include "base/mutex.h"
#include "base/text.h"
#include "metastore/key_space.h"
#include "metastore/rocks_db.h"
#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

std::string rocks_key(std::string_view key) {
  return std::string(db_keys::kLocalEntries).append(key);
}

// The first RocksDB key after those of all the store keys that start with `prefix`.
std::string end_of_prefix(std::string_view prefix) {
  std::string end = rocks_key(prefix);
  while (end.back() == '\xff') end.pop_back();
  ++end.back();
  VDISK_CHECK(end <= std::string{db_keys::kLocalEntries[0] + 1});
  return end;
}

Result<Entry> entry_of(std::string_view key, std::string_view bytes) {
  const StoredValue stored = VDISK_TRY(decode_stored_value(bytes));
  return Entry{std::string(key), std::string(stored.value), stored.clock.version};
}

// An exclusive lock for each key.
class KeyLocks {
 public:
  using Keys = std::unordered_set<std::string_view>;

  // Takes all the keys at once, so that two batches cannot deadlock.
  class Guard {
   public:
    Guard(KeyLocks& owner, const Keys& keys) : owner_(owner), keys_(keys) {
      MutexLock lock(owner_.mutex_);
      while (owner_.is_any_locked(keys)) owner_.freed_.wait(lock);
      owner_.locked_.insert(keys.begin(), keys.end());
    }
    Guard(const Guard&) = delete;
    ~Guard() {
      const MutexLock lock(owner_.mutex_);
      for (const std::string_view key : keys_) owner_.locked_.erase(key);
      owner_.freed_.notify_all();
    }

   private:
    KeyLocks& owner_;
    const Keys& keys_;
  };

 private:
  bool is_any_locked(const Keys& keys) const VDISK_REQUIRES(mutex_) {
    return std::ranges::any_of(keys, [this](std::string_view key)
                                         VDISK_REQUIRES(mutex_) { return locked_.contains(key); });
  }

  Mutex mutex_;
  CondVar freed_;
  Keys locked_ VDISK_GUARDED_BY(mutex_);
};

class LocalStore final : public Store {
 public:
  explicit LocalStore(std::unique_ptr<RocksDb> db) : db_(std::move(db)) {}

  std::vector<Result<std::optional<Entry>>> read_batch(std::span<const std::string> keys) override {
    std::vector<Result<std::optional<Entry>>> results;
    for (const std::string& key : keys) results.push_back(get(key));
    return results;
  }

  std::vector<Result<Version>> apply_batch(std::span<const Mutation> mutations) override {
    KeyLocks::Keys keys;
    for (const Mutation& mutation : mutations) keys.insert(mutation.key);
    VDISK_CHECK(keys.size() == mutations.size());
    const KeyLocks::Guard guard(key_locks_, keys);
    // This comes before the versions are read. It may reopen the database, and a change whose
    // outcome was unknown may then appear.
    const auto open_count = db_->begin_changes();
    if (!open_count) return {mutations.size(), Failure(open_count.error())};

    std::vector<Result<Version>> results;
    std::vector<RocksDb::Change> changes;
    for (const Mutation& mutation : mutations) {
      const auto& version = results.emplace_back(next_version(mutation));
      if (!version) continue;
      auto& change = changes.emplace_back(RocksDb::Change{rocks_key(mutation.key), {}});
      if (mutation.value) {
        change.value = encode({{.version = *version, .chosen = true}, *mutation.value});
      }
    }
    if (changes.empty()) return results;
    if (const Status written = db_->write(changes, *open_count); !written) {
      for (auto& result : results) {
        if (result) result = Failure(written.error());
      }
    }
    return results;
  }

  Result<std::vector<Entry>> scan(std::string_view prefix, std::string_view after,
                                  size_t limit) override {
    std::vector<Entry> entries;
    Status decoded;
    const auto visit = [&](std::string_view key, std::string_view bytes) {
      auto entry = entry_of(key.substr(kKeyPrefixSize), bytes);
      if (entry) {
        entries.push_back(std::move(*entry));
      } else {
        decoded = Failure(entry.error());
      }
      // Looking for one more key could pass any number of tombstones.
      return decoded.has_value() && entries.size() < limit;
    };
    const std::string from = std::max(rocks_key(prefix), rocks_key(after) + '\0');
    const std::string end = end_of_prefix(prefix);
    if (from < end && limit > 0) VDISK_TRY(db_->iterate(from, end, visit));
    VDISK_TRY(std::move(decoded));
    return entries;
  }

  Status health() override { return db_->health(); }
  std::vector<std::string> warnings() override { return db_->warnings(); }
  Status reclaim() override { return db_->reclaim(); }

 private:
  Result<std::optional<Entry>> get(const std::string& key) {
    const auto bytes = VDISK_TRY(db_->get(rocks_key(key)));
    if (!bytes) return std::nullopt;
    return VDISK_TRY(entry_of(key, *bytes));
  }

  Result<Version> next_version(const Mutation& mutation) {
    VDISK_TRY(check_limits(mutation));
    const auto current = VDISK_TRY(get(mutation.key));
    if (mutation.expected != (current ? std::optional(current->version) : std::nullopt)) {
      return fail(Code::kConflict, "the metadata changed meanwhile; try again");
    }
    if (!current) return Version{db_->sequence() + 1, 1};
    return Version{current->version.epoch, current->version.timestamp + 1};
  }

  const std::unique_ptr<RocksDb> db_;
  KeyLocks key_locks_;
};

}  // namespace

Result<std::unique_ptr<Store>> open_local_store(FileSystem& files, const std::string& folder,
                                                const Options& options) {
  auto db = VDISK_TRY(RocksDb::open(files, folder, options));
  // A database has this key once it has run as a cluster's replica.
  if (VDISK_TRY(db->get(db_keys::kAnnounced))) {
    return fail(Code::kRefused,
                "the metadata in {} is a cluster node's, but the store's label is from before the "
                "cluster; put back the latest label",
                quote(folder));
  }
  return std::make_unique<LocalStore>(std::move(db));
}

}  // namespace vdisk::metastore
