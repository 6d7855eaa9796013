// A cluster node's RocksDB: who it is, its promises, and its keys. See docs/formats.md.
#pragma once

#include <memory>

#include "metastore/frsm/actions.h"
#include "metastore/frsm/layout.h"
#include "metastore/rocks_db.h"

namespace vdisk::metastore {

// Thread-safe.
class ReplicaDb {
 public:
  struct Saved {
    frsm::Life life;
    frsm::Life announced;  // The latest that etcd may know of.
    frsm::Layout layout;
    frsm::RangeStates ranges;
  };

  static Result<std::unique_ptr<ReplicaDb>> open(FileSystem& files, const std::string& folder,
                                                 const Options& options);

  // Whether it has keys from its time as a one-machine store.
  Result<bool> has_lone_keys();
  // Makes it a replica of those keys, for `node`. They also stay as they are until begin_life.
  Status format(NodeId node, const frsm::Layout& layout);
  // Durably starts a later life than any before. kCorrupt unless it was formatted for `node`.
  Result<Saved> begin_life(NodeId node);
  // Before etcd is told of it.
  Status note_announced(frsm::Life life);
  // Makes every later begin_life fail.
  Status disown();
  Result<frsm::Layout> layout();
  Status save(const frsm::Layout& layout);

  // After kNoSpace, the same commit may be tried again.
  Status commit(const frsm::Commit& commit);
  // Null if it is not stored.
  Result<frsm::StatePtr> read(const frsm::KeyRead& read);
  Result<frsm::Page> read(const frsm::PageRead& read);
  Status reclaim() { return db_->reclaim(); }

 private:
  using Convert = std::function<RocksDb::Change(std::string_view key, std::string_view value)>;

  explicit ReplicaDb(std::unique_ptr<RocksDb> db) : db_(std::move(db)) {}
  Status write(std::span<const RocksDb::Change> changes);
  // Makes one change for each key that starts with `kind`.
  Status convert_all(char kind, const Convert& convert);
  Status erase_all(char kind);

  const std::unique_ptr<RocksDb> db_;
};

}  // namespace vdisk::metastore
