// An open extent group with replicas on several nodes, as its writer sees it.
//
// A write's way to the drives:
// 1. append() adds the records to a batch in this node's memory.
// 2. replicate() sends the batches to every replica's node (ReplicaServer::append). Once all have
//    answered, the write is acknowledged. It then outlives this node, but may not outlive a power
//    cut of all the replicas' nodes.
// 3. sync() has every replica's node call fdatasync (ReplicaServer::sync). Once all have answered,
//    the flush is durable, and is acknowledged.
// 4. If a replica fails in step 2 or 3, the group is sealed instead (Sealer). That makes the
//    records durable on at least NodeStates::least_replicas() replicas. The journal then goes on in
//    a new group.
//
// There is no sending thread. A caller that needs its records sent, and finds nobody else sending,
// sends all that has gathered. For a client that flushes after each write, the sync goes along with
// the batch. This node's own replica is called like the others, so that a drive which hangs here
// delays the writer no longer than one elsewhere. Only a group whose sole replica is on this node
// is written directly.
//
// Invariants:
// - replicate() and sync() succeed only if every replica has the records, or the group is sealed
//   with them.
// - After any failure the group takes no more records, and the next sync() or seal() seals it.
#pragma once

#include <deque>

#include "base/mutex.h"
#include "blockdev/cluster/replica_server.h"
#include "blockdev/cluster/sealer.h"
#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

class ReplicatedGroup final : public OpenGroup {
 public:
  // Tells that a drive's failure has lost acknowledged records, or may yet. From then on it is
  // called after each attempt to seal. `may_have_metadata` is false if the metastore may be out of
  // reach.
  using OnFailedSeal = std::function<void(RecordNo acknowledged, bool may_have_metadata)>;

  ReplicatedGroup(NodeDirectory& directory, ReplicaServer& replica_server, Sealer& sealer,
                  FreeSpace& free_space, GroupId id, Replicas replicas,
                  OnFailedSeal on_failed_seal);
  ReplicatedGroup(const ReplicatedGroup&) = delete;
  ~ReplicatedGroup() override;

  GroupId id() const override { return id_; }
  RecordNo end() override;
  bool needs_new_group() override { return is_closed_; }
  bool is_misplaced() override;
  Status check_free_space(uint64_t bytes, SpacePriority priority) override;
  Status reserve(uint64_t bytes, SpacePriority priority) override;

  Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching) override;
  Status replicate() override;
  // This usually need not wait, since ReplicatedSource calls replicate_until() for just the records
  // that it reads.
  Status make_readable() override { return is_closed_ ? replicate() : Status(); }
  // Returns once the replicas have the records before `end`.
  Status replicate_until(RecordNo end);
  Status sync() override;
  Status seal() override;
  Status health() override;

 private:
  struct Batch {
    RecordNo first;
    RecordNo end;
    std::string bytes;
    uint64_t reserved = 0;  // The bytes reserved for it with NodeDirectory::reserve.
    bool is_stream = true;  // All of it came in large appends that need not stay in the cache.
  };

  // Returns once all the records appended so far have been sent and answered. Returns false if a
  // replica has failed. The other replicas still get every batch.
  bool send_all();
  // Sends the oldest batch. `lock` holds mutex_, and is released while the replicas are called.
  void send_next(MutexLock& lock) VDISK_REQUIRES(mutex_);
  // Returns whether all the records appended so far are durable on every replica.
  bool sync_replicas();
  void note_if_at_risk(const Result<RecordNo>& length, RecordNo durable, RecordNo acknowledged)
      VDISK_REQUIRES(sealing_);
  // These two return the nodes that failed.
  std::vector<NodeId> append_to(const Replicas& replicas, const Batch& batch);
  std::vector<NodeId> sync_on(const Replicas& replicas, RecordNo first, std::string_view records);
  // Waits for the replica's answer, but gives up as soon as its drive is known to have failed.
  template <typename Rpc>
  bool succeeds(const Replica& replica, PendingCall<Rpc>& asked, std::chrono::microseconds began);

  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  Sealer& sealer_;
  FreeSpace& free_space_;
  const GroupId id_;
  const Replicas replicas_;
  // Null unless the group's only replica is on this node.
  const std::shared_ptr<extentstore::GroupWriter> only_replica_;
  const OnFailedSeal on_failed_seal_;
  std::atomic<bool> is_closed_ = false;         // The group takes no more records.
  std::atomic<bool> has_failed_drive_ = false;  // A replica has met an I/O error.
  std::atomic<bool> lacks_space_ = false;       // A replica has refused records with kNoSpace.

  // The locks are taken in this order: sealing_, appending_, mutex_.
  Mutex appending_;
  // The space reserved for the next append: with NodeDirectory, or on the drive of only_replica_.
  uint64_t reserved_ VDISK_GUARDED_BY(appending_) = 0;
  extentstore::SpaceLedger::Reservation reserved_here_ VDISK_GUARDED_BY(appending_);

  Mutex mutex_;
  // A thread waits on the one for the parity of the batch that it needs. The end of a batch
  // then wakes only the threads that it has served, and one more to send the next.
  std::array<CondVar, 2> acknowledged_some_;
  CondVar synced_some_;
  // How far the records have come. synced_ <= acknowledged_ <= sent_ <= end_.
  RecordNo end_ VDISK_GUARDED_BY(mutex_);           // Appended.
  RecordNo sent_ VDISK_GUARDED_BY(mutex_);          // On their way to the replicas.
  RecordNo acknowledged_ VDISK_GUARDED_BY(mutex_);  // Taken by every replica.
  RecordNo synced_ VDISK_GUARDED_BY(mutex_);        // Durable on every replica.
  std::deque<Batch> unsent_ VDISK_GUARDED_BY(mutex_);
  std::string spare_ VDISK_GUARDED_BY(mutex_);  // A buffer for the next batch to reuse.
  // How many batches have been sent and answered.
  uint64_t batches_done_ VDISK_GUARDED_BY(mutex_) = 0;
  size_t under_way_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t batches_at_flush_ VDISK_GUARDED_BY(mutex_) = 0;
  // How many batches in a row have each been followed by a flush.
  uint64_t flushed_batches_in_a_row_ VDISK_GUARDED_BY(mutex_) = 0;
  bool is_syncing_ VDISK_GUARDED_BY(mutex_) = false;
  Replicas working_ VDISK_GUARDED_BY(mutex_);  // The replicas that have taken every batch so far.

  Mutex sealing_;
  bool is_at_risk_ VDISK_GUARDED_BY(sealing_) = false;
  // The seal's outcome, which is final even if it is an error. It is written under both sealing_
  // and mutex_, and read under either, which VDISK_GUARDED_BY cannot express.
  std::optional<Status> sealed_;
};

}  // namespace vdisk::blockdev
