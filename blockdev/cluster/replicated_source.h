// Reads an extent group from the nearest replica that is intact. That is this node's own, or else
// one in its zone, or else any. The checksums that the writer computed are verified here, on the
// reading node. A replica that fails them is reported for repair, and the next one is read.
#pragma once

#include "base/mutex.h"
#include "blockdev/cluster/recent_reads.h"
#include "blockdev/cluster/replicated_group.h"
#include "extentstore/group_reader.h"

namespace vdisk::blockdev {

// What the ReplicatedSources of all groups share. Thread-safe.
struct SharedReadState {
  vdiskmap::GroupMap& map;
  NodeDirectory& directory;
  ReplicaServer& replica_server;
  const Clock& clock;
  // After a slow read from this node's drives, the other nodes' replicas are preferred until then.
  std::atomic<std::chrono::microseconds> own_is_slow_until = {};
  RecentReads recent_reads = {};
};

class ReplicatedSource final : public GroupSource {
 public:
  // `writer` is empty unless this node is writing the group.
  ReplicatedSource(SharedReadState& read_state, StoreId store, GroupId id,
                   const vdiskmap::GroupRecord& record, std::weak_ptr<ReplicatedGroup> writer);

  Status read(RecordNo first, std::span<char> blocks) const override;
  Status read_each(std::span<const RecordRun> stretches) const override;
  Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const override;
  void prefetch(uint64_t offset, uint64_t length) const override;
  void drop_cached() const override;
  bool seems_cached() const override;
  void note_use(uint64_t bytes) const override;

 private:
  using Use = std::function<Status(const extentstore::GroupFile&)>;

  std::shared_ptr<const Replicas> replicas() const;
  std::shared_ptr<const extentstore::GroupFile> own_file() const;
  bool prefers_own() const;
  // If this node is writing the group, waits until the replicas have the stretch's records.
  Status await(const RecordRun& stretch) const;
  // Calls `use` on one replica after another until it succeeds. If all fail, and the group map
  // lists other replicas by now, it tries those.
  Status use_any(const Use& use) const;
  // Tries just those replicas, in that order.
  Status use_each(Replicas left, const Use& use) const;
  Replicas nearest_first(Replicas replicas) const;

  SharedReadState& read_state_;
  const extentstore::GroupIdentity identity_;
  const std::string name_;
  const std::weak_ptr<ReplicatedGroup> writer_;
  mutable Mutex mutex_;
  mutable std::shared_ptr<const Replicas> replicas_ VDISK_GUARDED_BY(mutex_);
  mutable std::atomic<uint64_t> used_ = 0;  // Bytes read that RecentReads has yet to be told of.
};

}  // namespace vdisk::blockdev
