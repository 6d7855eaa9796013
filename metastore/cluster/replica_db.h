// A cluster node's RocksDB: who it is, its promises, and its keys. See docs/formats.md.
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
  struct Saved {
    frsm::Life life;
    ReplicaVersion version;
    frsm::Layout layout;
    frsm::RangeStates ranges;
    ReplicaVersions heard;  // Of the other nodes.
  };

  static Result<std::unique_ptr<ReplicaDb>> open(FileSystem& files, const std::string& folder,
                                                 const Options& options);

  // Whether it has keys from its time as a one-machine store.
  Result<bool> has_lone_keys();
  // Makes it a replica of those keys, for `node`. They also stay as they are until begin_life.
  Status format(NodeId node, const frsm::Layout& layout);
  // Durably starts a later life than any before. kCorrupt unless it was formatted for `node`.
  Result<Saved> begin_life(NodeId node);
  Result<ReplicaVersion> version();
  // Before etcd or another node is told of it.
  Status note_announced(frsm::Life life);
  // Makes every later begin_life fail.
  Status disown();
  // Undoes that, and gives the store a version beyond any that `node` can have had.
  Status declare_latest(NodeId node);
  Result<frsm::Layout> layout();
  Status save(const frsm::Layout& layout);

  // Also keeps `heard`. Gives the store's count of commits. After a shortage, the same commit may
  // be tried again. One caller at a time.
  Result<uint64_t> commit(const frsm::Commit& commit, const ReplicaVersions& heard);
  // Null if it is not stored.
  Result<frsm::StatePtr> read(const frsm::KeyRead& read);
  Result<frsm::Page> read(const frsm::PageRead& read);
  Status reclaim() { return db_->reclaim(); }
  // Why it takes no changes, or would not open again.
  std::vector<std::string> problems();

 private:
  using Convert = std::function<RocksDb::Change(std::string_view key, std::string_view value)>;

  explicit ReplicaDb(std::unique_ptr<RocksDb> db) : db_(std::move(db)) {}
  Status write(std::span<const RocksDb::Change> changes);
  // Makes one change for each key that starts with `kind`.
  Status convert_all(char kind, const Convert& convert);
  Status erase_all(char kind);

  const std::unique_ptr<RocksDb> db_;
  uint64_t commits_ = 0;
  ReplicaVersions heard_;  // As stored.
};

}  // namespace vdisk::metastore
