// Invariants:
// - A key is busy from the check of its version until the sync of its change; no lock that other
//   keys need is held meanwhile, so RocksDB commits concurrent callers as a group.
// - A new key's epoch exceeds every epoch that any key had before, so a delete needs no
//   tombstone to keep an old version from matching again.
#include "metastore/local_store.h"

#include <algorithm>
#include <condition_variable>
#include <unordered_set>

#include "base/text.h"
#include "metastore/rocks_db.h"
#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

std::string rocks_key(std::string_view key) { return std::string{kLoneKeys}.append(key); }

// The first key after all that start with `prefix`.
std::string end_of_prefix(std::string_view prefix) {
  std::string end = rocks_key(prefix);
  while (end.back() == '\xff') end.pop_back();
  ++end.back();
  VDISK_CHECK(end <= std::string{kLoneKeys + 1});
  return end;
}

Result<Entry> entry_of(std::string_view key, std::string_view bytes) {
  const StoredValue stored = VDISK_TRY(decode_stored_value(bytes));
  return Entry{std::string(key), std::string(stored.value), stored.clock.version};
}

class BusyKeys {
 public:
  using Keys = std::unordered_set<std::string_view>;

  // Takes all the keys at once, so that two batches cannot deadlock.
  class Guard {
   public:
    Guard(BusyKeys& owner, const Keys& keys) : owner_(owner), keys_(keys) {
      std::unique_lock lock(owner_.mutex_);
      owner_.freed_.wait(lock, [&] {
        return std::ranges::none_of(keys, [&](auto key) { return owner_.busy_.contains(key); });
      });
      owner_.busy_.insert(keys.begin(), keys.end());
    }
    Guard(const Guard&) = delete;
    ~Guard() {
      const std::lock_guard lock(owner_.mutex_);
      for (const std::string_view key : keys_) owner_.busy_.erase(key);
      owner_.freed_.notify_all();
    }

   private:
    BusyKeys& owner_;
    const Keys& keys_;
  };

 private:
  std::mutex mutex_;
  std::condition_variable freed_;
  Keys busy_;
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
    BusyKeys::Keys keys;
    for (const Mutation& mutation : mutations) keys.insert(mutation.key);
    VDISK_CHECK(keys.size() == mutations.size());
    const BusyKeys::Guard guard(busy_, keys);
    // Before the versions are read, since it may bring an earlier change to light.
    const auto life = db_->begin_changes();
    if (!life) return {mutations.size(), Failure(life.error())};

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
    if (const Status written = db_->write(changes, *life); !written) {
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
      if (entries.size() == limit) return false;
      auto entry = entry_of(key.substr(1), bytes);
      if (entry) {
        entries.push_back(std::move(*entry));
      } else {
        decoded = Failure(entry.error());
      }
      return decoded.has_value();
    };
    const std::string from = std::max(rocks_key(prefix), rocks_key(after) + '\0');
    const std::string end = end_of_prefix(prefix);
    if (from < end) VDISK_TRY(db_->iterate(from, end, visit));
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
  BusyKeys busy_;
};

}  // namespace

Result<std::unique_ptr<Store>> open_local_store(FileSystem& files, const std::string& folder,
                                                const Options& options) {
  auto db = VDISK_TRY(RocksDb::open(files, folder, options));
  if (VDISK_TRY(db->get(kReplicaStarted))) {
    return fail(Code::kRefused,
                "the metadata in {} is a cluster node's, but the store's label is from before the "
                "cluster; put back the latest label",
                quote(folder));
  }
  return std::make_unique<LocalStore>(std::move(db));
}

}  // namespace vdisk::metastore
