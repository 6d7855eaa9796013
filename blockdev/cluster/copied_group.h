// An open group with copies on several nodes. An append goes to this node's copy at once, and to
// the others in batches: whoever has to wait for that, while nobody else is at it, sends all that
// has gathered. For a client that flushes after each write, the sync goes along with the batch.
//
// Invariants:
// - spread() and sync() succeed only if every copy has the records, or the group is sealed with
//   them.
// - After any failure it takes no more records, and is sealed as soon as that is asked for.
#pragma once

#include <condition_variable>
#include <deque>

#include "blockdev/cluster/keeper.h"
#include "blockdev/cluster/sealer.h"
#include "blockdev/groups.h"

namespace vdisk::blockdev {

class CopiedGroup final : public OpenGroup {
 public:
  CopiedGroup(Roster& roster, Keeper& keeper, Sealer& sealer, Room& room, GroupId id,
              Replicas replicas);

  GroupId id() const override { return id_; }
  RecordNo end() override;
  bool is_spent() override { return is_ended_; }
  bool is_misplaced() override;
  Status check_room(uint64_t bytes, Claim claim) override;

  Result<RecordNo> append(std::span<const extentstore::NewRecord> records,
                          extentstore::Caching caching) override;
  Status spread() override;
  Status publish() override { return own_ && !is_ended_ ? Status() : spread(); }
  Status sync() override;
  Status seal() override;
  Status health() override;

 private:
  struct Batch {
    RecordNo first;
    RecordNo end;
    std::string bytes;
  };

  // False after a failure.
  bool ship_all();
  void ship_next(std::unique_lock<std::mutex>& lock);
  bool sync_copies();
  bool sync_all(RecordNo first, std::string_view records);
  template <typename Question>
  bool ask_all(const Question& question, std::string_view body,
               const std::function<bool()>& meanwhile);

  Roster& roster_;
  Keeper& keeper_;
  Sealer& sealer_;
  Room& room_;
  const GroupId id_;
  const Replicas replicas_;
  const std::shared_ptr<extentstore::GroupWriter> own_;  // Null if this node has no copy.
  std::atomic<bool> is_ended_ = false;

  std::mutex appending_;
  std::mutex mutex_;
  // By the parity of the shipment that is waited for, so that the end of one wakes only those
  // whom it has served, and one more to make the next.
  std::array<std::condition_variable, 2> shipped_some_;
  std::condition_variable synced_some_;
  RecordNo end_;
  RecordNo sent_;
  RecordNo shipped_;
  RecordNo synced_;
  std::deque<Batch> unshipped_;
  std::string spare_;
  uint64_t shipments_ = 0;  // That have ended.
  size_t under_way_ = 0;
  uint64_t shipments_at_flush_ = 0;
  uint64_t lone_writes_ = 0;  // How many shipments in a row have each been flushed.
  bool is_syncing_ = false;
  bool own_has_failed_ = false;
  bool others_have_failed_ = false;

  std::mutex sealing_;
  std::optional<Status> sealed_;  // Under both mutexes. An error here is for good.
};

}  // namespace vdisk::blockdev
