// An open group with copies on several nodes. Appends go to them in batches: whoever has to wait
// for that, while nobody else is at it, sends all that has gathered. For a client that flushes
// after each write, the sync goes along with the batch. This node's copy is called like the others,
// so that a drive which hangs here holds the writer up no longer than one elsewhere. Only a group
// with no other copy is written directly.
//
// Invariants:
// - spread() and sync() succeed only if every copy has the records, or the group is sealed with
//   them.
// - After any failure it takes no more records, and is sealed as soon as that is asked for.
#pragma once

#include <condition_variable>
#include <deque>

#include "blockdev/cluster/replica_server.h"
#include "blockdev/cluster/sealer.h"
#include "blockdev/io/group_store.h"

namespace vdisk::blockdev {

class ReplicatedGroup final : public OpenGroup {
 public:
  // Called after each attempt to seal, from the first that a drive's failure has cost acknowledged
  // records, or may yet.
  using OnFailedSeal = std::function<void(RecordNo acknowledged, bool may_have_metadata)>;

  ReplicatedGroup(NodeDirectory& directory, ReplicaServer& replica_server, Sealer& sealer,
                  FreeSpace& room, GroupId id, Replicas replicas, OnFailedSeal on_failed_seal);
  ReplicatedGroup(const ReplicatedGroup&) = delete;
  ~ReplicatedGroup() override;

  GroupId id() const override { return id_; }
  RecordNo end() override;
  bool is_spent() override { return is_ended_; }
  bool is_misplaced() override;
  Status check_free_space(uint64_t bytes, SpacePriority priority) override;
  Status reserve(uint64_t bytes, SpacePriority priority) override;

  Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching) override;
  Status replicate() override;
  // A reader calls publish_until() for just the records that it needs.
  Status make_readable() override { return is_ended_ ? replicate() : Status(); }
  Status publish_until(RecordNo end);
  Status sync() override;
  Status seal() override;
  Status health() override;

 private:
  struct Batch {
    RecordNo first;
    RecordNo end;
    std::string bytes;
    uint64_t reserved = 0;  // With the roster.
    bool is_stream = true;  // All of it came in large appends that need not stay in the cache.
  };

  // False if a copy has failed. The others still get every batch.
  bool ship_all();
  void ship_next(std::unique_lock<std::mutex>& lock);
  bool sync_copies();
  void note_if_at_risk(const Result<RecordNo>& length, RecordNo durable, RecordNo acknowledged);
  // These two return the nodes that failed.
  std::vector<NodeId> append_to(const Replicas& copies, const Batch& batch);
  std::vector<NodeId> sync_on(const Replicas& copies, RecordNo first, std::string_view records);
  // Waits for the copy's answer, but not once its drive is known to have failed.
  template <typename Question>
  bool succeeds(const Replica& copy, Asked<Question>& asked, std::chrono::microseconds began);

  NodeDirectory& directory_;
  ReplicaServer& replica_server_;
  Sealer& sealer_;
  FreeSpace& free_space_;
  const GroupId id_;
  const Replicas replicas_;
  const std::shared_ptr<extentstore::GroupWriter> only_copy_;  // Null unless it is this node's.
  const OnFailedSeal on_failed_seal_;
  std::atomic<bool> is_ended_ = false;
  std::atomic<bool> has_failed_drive_ = false;  // A copy has met an I/O error.
  std::atomic<bool> lacks_room_ = false;        // A copy has refused records for that reason.

  std::mutex appending_;
  // For the next append.
  uint64_t reserved_ = 0;
  extentstore::SpaceLedger::Reservation reserved_here_;
  std::mutex mutex_;
  // By the parity of the shipment that is waited for, so that the end of one wakes only those
  // whom it has served, and one more to make the next.
  std::array<std::condition_variable, 2> shipped_some_;
  std::condition_variable synced_some_;
  RecordNo end_;
  RecordNo sent_;
  RecordNo shipped_;  // To every copy.
  RecordNo synced_;
  std::deque<Batch> unshipped_;
  std::string spare_;
  uint64_t shipments_ = 0;  // That have ended.
  size_t under_way_ = 0;
  uint64_t shipments_at_flush_ = 0;
  uint64_t lone_writes_ = 0;  // How many shipments in a row have each been flushed.
  bool is_syncing_ = false;
  Replicas working_;  // The copies that have taken every batch so far.

  std::mutex sealing_;
  bool is_at_risk_ = false;
  std::optional<Status> sealed_;  // Under both mutexes. An error here is for good.
};

}  // namespace vdisk::blockdev
