#include "blockdev/cluster/replicated_group.h"

#include "base/ids.h"

namespace vdisk::blockdev {
namespace {

using extentstore::NewRecord;

// A batch may exceed this by one append, of about 1 MiB, and then still suits a direct write.
constexpr size_t kFullBatch = 960 * kKiB;
constexpr size_t kMostUnderWay = 3;
// After this many writes in a row that were each flushed, the next write is synced as it is sent.
// That saves its flush a round trip.
constexpr uint64_t kLoneWritesToSyncAhead = 4;
constexpr size_t kFewestRecordsOfStream = 64;

// Adds the records to the body of a calls::Append.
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

ReplicatedGroup::ReplicatedGroup(NodeDirectory& directory, ReplicaServer& replica_server,
                                 Sealer& sealer, FreeSpace& free_space, GroupId id,
                                 Replicas replicas, OnFailedSeal on_failed_seal)
    : directory_(directory),
      replica_server_(replica_server),
      sealer_(sealer),
      free_space_(free_space),
      id_(id),
      replicas_(std::move(replicas)),
      only_replica_(replicas_.size() == 1 ? replica_server.writer(id) : nullptr),
      on_failed_seal_(std::move(on_failed_seal)),
      working_(replicas_) {}

ReplicatedGroup::~ReplicatedGroup() {
  for (const Batch& batch : unsent_) reserved_ += batch.reserved;
  directory_.release(replicas_, reserved_);
}

RecordNo ReplicatedGroup::end() {
  const MutexLock lock(mutex_);
  return end_;
}

bool ReplicatedGroup::is_misplaced() {
  const NodeStates node_states = directory_.node_states();
  Replicas more = replicas_;
  add_places(node_states, 0, {}, node_states.wanted_replicas(), directory_.slow_nodes(), more);
  return is_closed_ || more.size() > replicas_.size() ||
         std::ranges::any_of(replicas_, [&](const Replica& replica) {
           return state_of(node_states, replica, {}) != ReplicaState::kGood;
         });
}

Status ReplicatedGroup::check_free_space(uint64_t bytes, SpacePriority priority) {
  if (only_replica_) return free_space_.check(only_replica_->drive(), bytes, priority);
  return directory_.check_free_space(replicas_, bytes, priority);
}

Status ReplicatedGroup::reserve(uint64_t bytes, SpacePriority priority) {
  const MutexLock appending(appending_);
  if (only_replica_) {
    const extentstore::Drive* const drive =
        VDISK_TRY(free_space_.drives().find(only_replica_->drive()));
    reserved_here_.add(VDISK_TRY(free_space_.reserve(*drive, bytes, priority)));
    return {};
  }
  VDISK_TRY(directory_.reserve(replicas_, bytes, priority));
  reserved_ += bytes;
  return {};
}

Result<RecordNo> ReplicatedGroup::append(std::span<const NewRecord> records,
                                         extentstore::Caching caching) {
  const MutexLock appending(appending_);
  if (is_closed_)
    return fail(Code::kUnavailable, "extent group {} takes no more records", format_id(id_.value));
  if (only_replica_) {
    const auto reserved = std::move(reserved_here_);
    auto stored = only_replica_->append(records, caching);
    if (!stored) replica_server_.note_failure(only_replica_->drive(), stored.error());
    const MutexLock lock(mutex_);
    if (!stored) is_closed_ = true;
    if (stored) acknowledged_ = sent_ = end_ = end_ + records.size();
    return stored;
  }

  const MutexLock lock(mutex_);
  const RecordNo first = std::exchange(end_, end_ + records.size());
  if (unsent_.empty() || unsent_.back().bytes.size() >= kFullBatch) {
    unsent_.push_back({first, first, std::exchange(spare_, {})});
  }
  Batch& batch = unsent_.back();
  pack(records, batch.bytes);
  batch.end = end_;
  batch.reserved += std::exchange(reserved_, 0);
  batch.is_stream = batch.is_stream && caching != extentstore::Caching::kKeep &&
                    records.size() >= kFewestRecordsOfStream;
  return first;
}

template <typename Rpc>
bool ReplicatedGroup::succeeds(const Replica& replica, PendingCall<Rpc>& asked,
                               std::chrono::microseconds began) {
  constexpr std::chrono::milliseconds kBetweenLooks{250};
  for (auto left = Rpc::kTimeout / kBetweenLooks; left > 0 && !asked.wait(kBetweenLooks); --left) {
    if (state_of(directory_.node_states(), replica, {}) == ReplicaState::kLost) return false;
  }
  const auto done = asked.finish();
  if (done) return true;
  if (done.is(Code::kNoSpace)) lacks_space_ = true;
  if (done.is(Code::kIo)) has_failed_drive_ = true;
  directory_.note_failure(replica, began);
  return false;
}

std::vector<NodeId> ReplicatedGroup::append_to(const Replicas& replicas, const Batch& batch) {
  using extentstore::Caching;
  const auto began = directory_.now();
  const Replica* const own = replica_on(directory_.self(), replicas);
  std::vector<std::pair<const Replica*, PendingCall<calls::Append>>> others;
  for (const Replica& replica : replicas) {
    if (&replica == own) continue;
    others.emplace_back(&replica, PendingCall(directory_.peers(), replica.node,
                                              calls::Append{{}, id_, batch.first}, batch.bytes));
  }
  std::vector<NodeId> failed;
  if (own != nullptr) {
    const Caching caching = batch.is_stream ? Caching::kUnlessStreaming : Caching::kKeep;
    PendingCall asked(directory_.peers(), own->node,
                      calls::AppendOwn{{}, id_, batch.first, caching}, batch.bytes);
    if (!succeeds(*own, asked, began)) failed.push_back(own->node);
  }
  for (auto& [replica, asked] : others) {
    if (!succeeds(*replica, asked, began)) failed.push_back(replica->node);
  }
  return failed;
}

std::vector<NodeId> ReplicatedGroup::sync_on(const Replicas& replicas, RecordNo first,
                                             std::string_view records) {
  if (only_replica_) {
    const Status synced = only_replica_->sync();
    if (synced) return {};
    if (synced.is(Code::kIo)) has_failed_drive_ = true;
    replica_server_.note_failure(only_replica_->drive(), synced.error());
    return {directory_.self()};
  }
  const auto began = directory_.now();
  std::vector<PendingCall<calls::Sync>> asked;
  for (const Replica& replica : replicas)
    asked.emplace_back(directory_.peers(), replica.node, calls::Sync{{}, id_, first}, records);
  std::vector<NodeId> failed;
  for (size_t i = 0; i < replicas.size(); ++i) {
    if (!succeeds(replicas[i], asked[i], began)) failed.push_back(replicas[i].node);
  }
  return failed;
}

bool ReplicatedGroup::send_all() {
  MutexLock lock(mutex_);
  for (const RecordNo needed = end_; acknowledged_ < needed;) {
    const bool is_sent = needed <= sent_;
    if (is_sent && under_way_ == 0) break;  // A replica has failed.
    // A small batch waits for the batch before it, and grows meanwhile. A full one need not
    // wait.
    if (!is_sent && (under_way_ == 0 ||
                     (under_way_ < kMostUnderWay && unsent_.front().bytes.size() >= kFullBatch))) {
      send_next(lock);
    } else {
      acknowledged_some_[(batches_done_ + (is_sent ? 0 : 1)) % 2].wait(lock);
    }
  }
  return working_.size() == replicas_.size();
}

// clang cannot follow a MutexLock that is passed by reference. No guarded member is touched
// between an unlock() and the next lock().
void ReplicatedGroup::send_next(MutexLock& lock) VDISK_UNCHECKED_LOCKING {
  Batch batch = std::move(unsent_.front());
  unsent_.pop_front();
  sent_ = batch.end;
  const bool is_first = under_way_++ == 0;
  const bool with_sync = flushed_batches_in_a_row_ >= kLoneWritesToSyncAhead &&
                         batches_done_ == batches_at_flush_ && is_first && !is_closed_;
  const Replicas replicas = working_;
  lock.unlock();
  const std::vector<NodeId> failed =
      with_sync ? sync_on(replicas, batch.first, batch.bytes) : append_to(replicas, batch);
  directory_.release(replicas_, batch.reserved);
  const bool arrived = failed.empty() && replicas.size() == replicas_.size();
  lock.lock();
  const bool was_alone = --under_way_ == 0 && is_first;
  // A replica takes batches only in order, so it has all the earlier ones too.
  if (arrived) acknowledged_ = std::max(acknowledged_, batch.end);
  if (arrived && with_sync) synced_ = std::max(synced_, batch.end);
  if (!arrived) is_closed_ = true;
  std::erase_if(working_, [&](const Replica& replica) {
    return std::ranges::count(failed, replica.node) > 0;
  });
  batch.bytes.clear();
  if (!unsent_.empty() || batch.bytes.capacity() <= 256 * kKiB) spare_ = std::move(batch.bytes);
  CondVar& served = acknowledged_some_[batches_done_ % 2];
  CondVar& next = acknowledged_some_[++batches_done_ % 2];
  const bool wakes_all = !arrived || !was_alone;
  lock.unlock();
  wakes_all ? next.notify_all() : next.notify_one();
  served.notify_all();
  lock.lock();
}

Status ReplicatedGroup::replicate() { return send_all() ? Status() : seal(); }

Status ReplicatedGroup::replicate_until(RecordNo end) {
  if (const MutexLock lock(mutex_); end <= acknowledged_) return {};
  return replicate();
}

bool ReplicatedGroup::sync_replicas() {
  const RecordNo needed = end();
  if (!send_all()) return false;
  MutexLock lock(mutex_);
  if (const uint64_t since = batches_done_ - std::exchange(batches_at_flush_, batches_done_);
      since > 0)
    flushed_batches_in_a_row_ = since == 1 ? flushed_batches_in_a_row_ + 1 : 0;
  // Concurrent flushes share one round of syncs, if that covers their records.
  synced_some_.wait(lock,
                    [&]() VDISK_REQUIRES(mutex_) { return !is_syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return true;
  if (is_closed_) return false;
  const RecordNo covered = acknowledged_;
  is_syncing_ = true;
  lock.unlock();
  const bool synced = sync_on(replicas_, {}, {}).empty();
  lock.lock();
  is_syncing_ = false;
  if (synced) synced_ = std::max(synced_, covered);
  if (!synced) is_closed_ = true;
  synced_some_.notify_all();
  return synced;
}

// A flush is durable when this succeeds: every replica has synced, or else the seal has made the
// records durable.
Status ReplicatedGroup::sync() { return !is_closed_ && sync_replicas() ? Status() : seal(); }

// Only this writer knows how many records were acknowledged, and another node may make the next
// attempt to seal. So a possible loss is recorded now. Nodes that are merely out of reach put no
// record at risk.
void ReplicatedGroup::note_if_at_risk(const Result<RecordNo>& length, RecordNo durable,
                                      RecordNo acknowledged) {
  const bool is_drive_at_fault = has_failed_drive_ || length.is(Code::kIo);
  if (length ? *length < acknowledged : is_drive_at_fault && durable < acknowledged)
    is_at_risk_ = true;
  if (is_at_risk_) on_failed_seal_(acknowledged, !length.is(Code::kUnavailable));
}

Status ReplicatedGroup::seal() {
  const MutexLock sealing(sealing_);
  if (sealed_) return *sealed_;
  {
    const MutexLock appending(appending_);
    is_closed_ = true;
  }
  // If this fails, Sealer finds out which replicas are short.
  send_all();
  MutexLock lock(mutex_);
  const RecordNo written = end_;
  const RecordNo durable = synced_;
  const Sealer::Writer writer{written, acknowledged_, lacks_space_};
  lock.unlock();
  auto sealed = sealer_.seal(id_, durable, writer);
  note_if_at_risk(sealed, durable, writer.acknowledged);
  const RecordNo length = VDISK_TRY(std::move(sealed));

  lock.lock();
  if (length < acknowledged_) {
    // The error is kept, so that a repeated flush cannot report success for the lost writes.
    sealed_ = fail(Code::kIo,
                   "writes to extent group {} were lost on every copy before they were flushed; "
                   "attach the disk again",
                   format_id(id_.value));
  } else if (length < written) {
    sealed_ = fail(Code::kConflict, "extent group {} was sealed without its last records{}",
                   format_id(id_.value), writer.lacks_space ? ", since drives are full" : "");
  } else {
    sealed_ = Status();
  }
  return *sealed_;
}

Status ReplicatedGroup::health() {
  const MutexLock lock(mutex_);
  return sealed_.value_or(Status());
}

}  // namespace vdisk::blockdev
