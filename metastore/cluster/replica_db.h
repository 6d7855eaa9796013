// A cluster node's RocksDB: the node's identity, its promises, and its replicas of the keys.
// docs/internals/formats.md has the format.
#pragma once

#include <memory>

#include "metastore/cluster/replica_version.h"
#include "metastore/frsm/actions.h"
#include "metastore/frsm/layout.h"
#include "metastore/rocks_db.h"

namespace vdisk::metastore {

// Thread-safe.
class ReplicaDb {
 public:
  // What a node needs from its drive to start.
  struct Saved {
    frsm::Incarnation incarnation;
    ReplicaVersion version;
    frsm::Layout layout;
    frsm::RangeStates ranges;
    ReplicaVersions heard;  // The other nodes' versions, as last heard.
  };

  static Result<std::unique_ptr<ReplicaDb>> open(FileSystem& files, const std::string& folder,
                                                 const Options& options);

  // Whether the database has keys from its time as a one-machine store.
  Result<bool> has_lone_keys();
  // Makes the database a replica for `node`, with a copy of any keys of a one-machine store. The
  // originals stay until begin_incarnation(), so an interrupted call loses nothing.
  Status format(NodeId node, const frsm::Layout& layout);
  // Durably starts a higher incarnation than any before. Fails with kCorrupt unless the database
  // was formatted for `node`.
  Result<Saved> begin_incarnation(NodeId node);
  Result<ReplicaVersion> version();
  // Raises the store's version to this incarnation. Call it before the node votes in it, or records
  // it in etcd.
  Status note_announced(frsm::Incarnation incarnation);
  // Makes every later begin_incarnation() fail.
  Status mark_as_old_copy();
  // For salvage. Undoes mark_as_old_copy(), and gives the store a version beyond any that `node`
  // can have had.
  Status declare_latest(NodeId node);
  Result<frsm::Layout> layout();
  Status save(const frsm::Layout& layout);

  // Stores and syncs `commit` together with `heard`, and returns the store's count of commits.
  // After a shortage, the same commit may be tried again. Only one thread at a time may call this.
  Result<uint64_t> commit(const frsm::Commit& commit, const ReplicaVersions& heard);
  // Returns null if the key is not stored.
  Result<frsm::StatePtr> read(const frsm::KeyRead& read);
  Result<frsm::Page> read(const frsm::PageRead& read);
  Status reclaim() { return db_->reclaim(); }
  // Why the database takes no changes, or would not open again, one line each.
  std::vector<std::string> problems();

 private:
  using Convert = std::function<RocksDb::Change(std::string_view key, std::string_view value)>;

  explicit ReplicaDb(std::unique_ptr<RocksDb> db) : db_(std::move(db)) {}
  Status write(std::span<const RocksDb::Change> changes);
  // Makes one change for each key that starts with `prefix`.
  Status convert_all(std::string_view prefix, const Convert& convert);
  Status erase_all(std::string_view prefix);

  const std::unique_ptr<RocksDb> db_;
  uint64_t commits_ = 0;
  ReplicaVersions heard_;  // What the last commit stored.
};

}  // namespace vdisk::metastore
