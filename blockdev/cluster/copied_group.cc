#include "blockdev/cluster/copied_group.h"

#include "base/ids.h"

namespace vdisk::blockdev {
namespace {

using extentstore::NewRecord;

// A batch may be fuller by one append, of about 1 MiB, and then still suits a direct write.
constexpr size_t kFullBatch = 960 * kKiB;
constexpr size_t kMostUnderWay = 3;
constexpr uint64_t kLoneWritesToSyncAhead = 4;

void pack(std::span<const NewRecord> records, std::string& bytes) {
  bytes.reserve(bytes.size() + records.size() * (sizeof(calls::ShippedRecord) + kBlockSize));
  for (const NewRecord& record : records) {
    const bool is_data = record.label.kind == extentstore::RecordKind::kData;
    const calls::ShippedRecord shipped{record.label.address, calls::checksum_of(record),
                                       record.label.count, is_data ? 1U : 0U};
    bytes.append(reinterpret_cast<const char*>(&shipped), sizeof shipped);
    if (is_data) bytes.append(record.payload, kBlockSize);
  }
}

}  // namespace

CopiedGroup::CopiedGroup(Roster& roster, Keeper& keeper, Sealer& sealer, Room& room, GroupId id,
                         Replicas replicas)
    : roster_(roster),
      keeper_(keeper),
      sealer_(sealer),
      room_(room),
      id_(id),
      replicas_(std::move(replicas)),
      own_(keeper.writer(id)) {
  is_ended_ = own_has_failed_ = !own_ && replica_on(roster.self(), replicas_) != nullptr;
}

RecordNo CopiedGroup::end() {
  const std::lock_guard lock(mutex_);
  return end_;
}

bool CopiedGroup::is_misplaced() {
  const Census census = roster_.census();
  Replicas more = replicas_;
  add_places(census, 0, {}, census.wanted_copies(), roster_.slow_nodes(), more);
  return is_ended_ || more.size() > replicas_.size() ||
         std::ranges::any_of(replicas_, [&](const Replica& replica) {
           return state_of(census, replica, {}) != CopyState::kGood;
         });
}

Status CopiedGroup::check_room(uint64_t bytes, Claim claim) {
  if (own_) VDISK_TRY(room_.check(own_->drive(), bytes, claim));
  if (claim == Claim::kCopy) return {};
  const Census census = roster_.census();
  for (const Replica& replica : replicas_) {
    const NodeState* const node = census.find(replica.node);
    if (replica.node == census.self || node == nullptr || !node->report) continue;
    for (const calls::DriveReport& drive : node->report->drives) {
      if (drive.id != replica.drive ||
          (claim == Claim::kData ? drive.room_for_data : drive.room_for_trims) >= bytes)
        continue;
      return fail(Code::kNoSpace, "a drive of node '{}' is full", node->name);
    }
  }
  return {};
}

Result<RecordNo> CopiedGroup::append(std::span<const NewRecord> records,
                                     extentstore::Caching caching) {
  const std::lock_guard appending(appending_);
  if (is_ended_)
    return fail(Code::kUnavailable, "extent group {} takes no more records", format_id(id_.value));
  auto stored = own_ ? own_->append(records, caching) : RecordNo();
  if (!stored) keeper_.note_failure(own_->drive(), stored.error());
  const bool has_others = replicas_.size() > (own_ ? 1 : 0);

  const std::lock_guard lock(mutex_);
  if (!stored) is_ended_ = own_has_failed_ = true;
  if (!stored && !has_others) return stored;
  const RecordNo first = std::exchange(end_, end_ + records.size());
  if (!has_others) {
    shipped_ = end_;
    return first;
  }
  if (unshipped_.empty() || unshipped_.back().bytes.size() >= kFullBatch) {
    unshipped_.push_back({first, first, std::exchange(spare_, {})});
  }
  pack(records, unshipped_.back().bytes);
  unshipped_.back().end = end_;
  return first;
}

template <typename Question>
bool CopiedGroup::ask_all(const Question& question, std::string_view body,
                          const std::function<bool()>& meanwhile) {
  const auto began = roster_.now();
  std::vector<std::pair<NodeId, Asked<Question>>> asked;
  for (const Replica& replica : replicas_) {
    if (replica.node != roster_.self())
      asked.emplace_back(replica.node, Asked(roster_.peers(), replica.node, question, body));
  }
  bool all_did = !meanwhile || meanwhile();
  for (auto& [node, one] : asked) {
    if (one.finish()) continue;
    all_did = false;
    roster_.note_failure(node, began);
  }
  return all_did;
}

bool CopiedGroup::ship_all() {
  std::unique_lock lock(mutex_);
  for (const RecordNo needed = end_; shipped_ < needed && !others_have_failed_;) {
    const bool is_sent = needed <= sent_;
    // Waiting makes small batches larger, and gains a full one nothing.
    if (!is_sent && (under_way_ == 0 || (under_way_ < kMostUnderWay &&
                                         unshipped_.front().bytes.size() >= kFullBatch))) {
      ship_next(lock);
    } else {
      shipped_some_[(shipments_ + (is_sent ? 0 : 1)) % 2].wait(lock);
    }
  }
  return !own_has_failed_ && !others_have_failed_;
}

void CopiedGroup::ship_next(std::unique_lock<std::mutex>& lock) {
  Batch batch = std::move(unshipped_.front());
  unshipped_.pop_front();
  sent_ = batch.end;
  const bool is_first = under_way_++ == 0;
  const bool with_sync = lone_writes_ >= kLoneWritesToSyncAhead &&
                         shipments_ == shipments_at_flush_ && is_first && !is_ended_;
  lock.unlock();
  const bool arrived = with_sync ? sync_all(batch.first, batch.bytes)
                                 : ask_all(calls::Append{{}, id_, batch.first}, batch.bytes, {});
  lock.lock();
  const bool was_alone = --under_way_ == 0 && is_first;
  if (arrived) shipped_ = std::max(shipped_, batch.end);  // A copy takes them only in order.
  if (arrived && with_sync) synced_ = std::max(synced_, batch.end);
  if (!arrived) is_ended_ = others_have_failed_ = true;
  batch.bytes.clear();
  if (!unshipped_.empty() || batch.bytes.capacity() <= 256 * kKiB) spare_ = std::move(batch.bytes);
  std::condition_variable& served = shipped_some_[shipments_ % 2];
  std::condition_variable& next = shipped_some_[++shipments_ % 2];
  const bool wakes_all = others_have_failed_ || !was_alone;
  lock.unlock();
  wakes_all ? next.notify_all() : next.notify_one();
  served.notify_all();
  lock.lock();
}

Status CopiedGroup::spread() { return ship_all() ? Status() : seal(); }

bool CopiedGroup::sync_all(RecordNo first, std::string_view records) {
  return ask_all(calls::Sync{{}, id_, first}, records, [&] {
    const Status own = own_ ? own_->sync() : Status();
    if (!own) keeper_.note_failure(own_->drive(), own.error());
    return own.has_value();
  });
}

bool CopiedGroup::sync_copies() {
  const RecordNo needed = end();
  if (!ship_all()) return false;
  std::unique_lock lock(mutex_);
  if (const uint64_t since = shipments_ - std::exchange(shipments_at_flush_, shipments_); since > 0)
    lone_writes_ = since == 1 ? lone_writes_ + 1 : 0;
  synced_some_.wait(lock, [&] { return !is_syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return true;
  const RecordNo covered = shipped_;
  is_syncing_ = true;
  lock.unlock();
  const bool synced = sync_all({}, {});
  lock.lock();
  is_syncing_ = false;
  if (synced) synced_ = std::max(synced_, covered);
  if (!synced) is_ended_ = true;
  synced_some_.notify_all();
  return synced;
}

Status CopiedGroup::sync() { return !is_ended_ && sync_copies() ? Status() : seal(); }

Status CopiedGroup::seal() {
  const std::lock_guard sealing(sealing_);
  if (sealed_) return *sealed_;
  {
    const std::lock_guard appending(appending_);
    is_ended_ = true;
  }
  ship_all();  // Whoever lacks them is found out next.
  std::unique_lock lock(mutex_);
  const RecordNo written = end_;
  const RecordNo durable = synced_;
  lock.unlock();
  const RecordNo length = VDISK_TRY(sealer_.seal(id_, durable, written));

  lock.lock();
  unshipped_.clear();
  others_have_failed_ = true;  // So that nothing is shipped any more.
  sealed_ = length == written
                ? Status()
                : fail(Code::kConflict, "extent group {} was sealed without its last records",
                       format_id(id_.value));
  return *sealed_;
}

Status CopiedGroup::health() {
  const std::lock_guard lock(mutex_);
  return sealed_.value_or(Status());
}

}  // namespace vdisk::blockdev
