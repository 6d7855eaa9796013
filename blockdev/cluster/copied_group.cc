#include "blockdev/cluster/copied_group.h"

#include "base/ids.h"

namespace vdisk::blockdev {
namespace {

using extentstore::NewRecord;

// A batch may be fuller by one append, of about 1 MiB, and then still suits a direct write.
constexpr size_t kFullBatch = 960 * kKiB;
constexpr size_t kMostUnderWay = 3;
constexpr uint64_t kLoneWritesToSyncAhead = 4;
constexpr size_t kFewestRecordsOfStream = 64;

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
                         Replicas replicas, OnFailedSeal on_failed_seal)
    : roster_(roster),
      keeper_(keeper),
      sealer_(sealer),
      room_(room),
      id_(id),
      replicas_(std::move(replicas)),
      only_copy_(replicas_.size() == 1 ? keeper.writer(id) : nullptr),
      on_failed_seal_(std::move(on_failed_seal)),
      working_(replicas_) {}

CopiedGroup::~CopiedGroup() {
  for (const Batch& batch : unshipped_) reserved_ += batch.reserved;
  roster_.release(replicas_, reserved_);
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
  if (only_copy_) return room_.check(only_copy_->drive(), bytes, claim);
  return roster_.check_room(replicas_, bytes, claim);
}

Status CopiedGroup::reserve(uint64_t bytes, Claim claim) {
  const std::lock_guard appending(appending_);
  if (only_copy_) {
    const extentstore::Drive* const drive = VDISK_TRY(room_.drives().find(only_copy_->drive()));
    reserved_here_.add(VDISK_TRY(room_.reserve(*drive, bytes, claim)));
    return {};
  }
  VDISK_TRY(roster_.reserve(replicas_, bytes, claim));
  reserved_ += bytes;
  return {};
}

Result<RecordNo> CopiedGroup::append(std::span<const NewRecord> records,
                                     extentstore::Caching caching) {
  const std::lock_guard appending(appending_);
  if (is_ended_)
    return fail(Code::kUnavailable, "extent group {} takes no more records", format_id(id_.value));
  if (only_copy_) {
    const auto reserved = std::move(reserved_here_);
    auto stored = only_copy_->append(records, caching);
    if (!stored) keeper_.note_failure(only_copy_->drive(), stored.error());
    const std::lock_guard lock(mutex_);
    if (!stored) is_ended_ = true;
    if (stored) shipped_ = sent_ = end_ = end_ + records.size();
    return stored;
  }

  const std::lock_guard lock(mutex_);
  const RecordNo first = std::exchange(end_, end_ + records.size());
  if (unshipped_.empty() || unshipped_.back().bytes.size() >= kFullBatch) {
    unshipped_.push_back({first, first, std::exchange(spare_, {})});
  }
  Batch& batch = unshipped_.back();
  pack(records, batch.bytes);
  batch.end = end_;
  batch.reserved += std::exchange(reserved_, 0);
  batch.is_stream = batch.is_stream && caching != extentstore::Caching::kKeep &&
                    records.size() >= kFewestRecordsOfStream;
  return first;
}

template <typename Question>
bool CopiedGroup::succeeds(const Replica& copy, Asked<Question>& asked,
                           std::chrono::microseconds began) {
  constexpr std::chrono::milliseconds kBetweenLooks{250};
  for (auto left = Question::kTimeout / kBetweenLooks; left > 0 && !asked.wait(kBetweenLooks);
       --left) {
    if (state_of(roster_.census(), copy, {}) == CopyState::kLost) return false;
  }
  const auto done = asked.finish();
  if (done) return true;
  if (done.is(Code::kNoSpace)) lacks_room_ = true;
  if (done.is(Code::kIo)) has_failed_drive_ = true;
  roster_.note_failure(copy, began);
  return false;
}

std::vector<NodeId> CopiedGroup::append_to(const Replicas& copies, const Batch& batch) {
  using extentstore::Caching;
  const auto began = roster_.now();
  const Replica* const own = replica_on(roster_.self(), copies);
  std::vector<std::pair<const Replica*, Asked<calls::Append>>> others;
  for (const Replica& copy : copies) {
    if (&copy == own) continue;
    others.emplace_back(
        &copy, Asked(roster_.peers(), copy.node, calls::Append{{}, id_, batch.first}, batch.bytes));
  }
  std::vector<NodeId> failed;
  if (own != nullptr) {
    const Caching caching = batch.is_stream ? Caching::kUnlessStreaming : Caching::kKeep;
    Asked asked(roster_.peers(), own->node, calls::AppendOwn{{}, id_, batch.first, caching},
                batch.bytes);
    if (!succeeds(*own, asked, began)) failed.push_back(own->node);
  }
  for (auto& [copy, asked] : others) {
    if (!succeeds(*copy, asked, began)) failed.push_back(copy->node);
  }
  return failed;
}

std::vector<NodeId> CopiedGroup::sync_on(const Replicas& copies, RecordNo first,
                                         std::string_view records) {
  if (only_copy_) {
    const Status synced = only_copy_->sync();
    if (synced) return {};
    if (synced.is(Code::kIo)) has_failed_drive_ = true;
    keeper_.note_failure(only_copy_->drive(), synced.error());
    return {roster_.self()};
  }
  const auto began = roster_.now();
  std::vector<Asked<calls::Sync>> asked;
  for (const Replica& copy : copies)
    asked.emplace_back(roster_.peers(), copy.node, calls::Sync{{}, id_, first}, records);
  std::vector<NodeId> failed;
  for (size_t i = 0; i < copies.size(); ++i) {
    if (!succeeds(copies[i], asked[i], began)) failed.push_back(copies[i].node);
  }
  return failed;
}

bool CopiedGroup::ship_all() {
  std::unique_lock lock(mutex_);
  for (const RecordNo needed = end_; shipped_ < needed;) {
    const bool is_sent = needed <= sent_;
    if (is_sent && under_way_ == 0) break;  // A copy has failed.
    // Waiting makes small batches larger, and gains a full one nothing.
    if (!is_sent && (under_way_ == 0 || (under_way_ < kMostUnderWay &&
                                         unshipped_.front().bytes.size() >= kFullBatch))) {
      ship_next(lock);
    } else {
      shipped_some_[(shipments_ + (is_sent ? 0 : 1)) % 2].wait(lock);
    }
  }
  return working_.size() == replicas_.size();
}

void CopiedGroup::ship_next(std::unique_lock<std::mutex>& lock) {
  Batch batch = std::move(unshipped_.front());
  unshipped_.pop_front();
  sent_ = batch.end;
  const bool is_first = under_way_++ == 0;
  const bool with_sync = lone_writes_ >= kLoneWritesToSyncAhead &&
                         shipments_ == shipments_at_flush_ && is_first && !is_ended_;
  const Replicas copies = working_;
  lock.unlock();
  const std::vector<NodeId> failed =
      with_sync ? sync_on(copies, batch.first, batch.bytes) : append_to(copies, batch);
  roster_.release(replicas_, batch.reserved);
  const bool arrived = failed.empty() && copies.size() == replicas_.size();
  lock.lock();
  const bool was_alone = --under_way_ == 0 && is_first;
  if (arrived) shipped_ = std::max(shipped_, batch.end);  // A copy takes them only in order.
  if (arrived && with_sync) synced_ = std::max(synced_, batch.end);
  if (!arrived) is_ended_ = true;
  std::erase_if(working_,
                [&](const Replica& copy) { return std::ranges::count(failed, copy.node) > 0; });
  batch.bytes.clear();
  if (!unshipped_.empty() || batch.bytes.capacity() <= 256 * kKiB) spare_ = std::move(batch.bytes);
  std::condition_variable& served = shipped_some_[shipments_ % 2];
  std::condition_variable& next = shipped_some_[++shipments_ % 2];
  const bool wakes_all = !arrived || !was_alone;
  lock.unlock();
  wakes_all ? next.notify_all() : next.notify_one();
  served.notify_all();
  lock.lock();
}

Status CopiedGroup::spread() { return ship_all() ? Status() : seal(); }

Status CopiedGroup::publish_until(RecordNo end) {
  if (const std::lock_guard lock(mutex_); end <= shipped_) return {};
  return spread();
}

bool CopiedGroup::sync_copies() {
  const RecordNo needed = end();
  if (!ship_all()) return false;
  std::unique_lock lock(mutex_);
  if (const uint64_t since = shipments_ - std::exchange(shipments_at_flush_, shipments_); since > 0)
    lone_writes_ = since == 1 ? lone_writes_ + 1 : 0;
  synced_some_.wait(lock, [&] { return !is_syncing_ || synced_ >= needed; });
  if (synced_ >= needed) return true;
  if (is_ended_) return false;
  const RecordNo covered = shipped_;
  is_syncing_ = true;
  lock.unlock();
  const bool synced = sync_on(replicas_, {}, {}).empty();
  lock.lock();
  is_syncing_ = false;
  if (synced) synced_ = std::max(synced_, covered);
  if (!synced) is_ended_ = true;
  synced_some_.notify_all();
  return synced;
}

Status CopiedGroup::sync() { return !is_ended_ && sync_copies() ? Status() : seal(); }

// Only this owner knows how many records were acknowledged, and another may make the next attempt.
// Nodes that are merely out of reach put none at risk.
void CopiedGroup::note_if_at_risk(const Result<RecordNo>& length, RecordNo durable,
                                  RecordNo acknowledged) {
  const bool is_drive_at_fault = has_failed_drive_ || length.is(Code::kIo);
  if (length ? *length < acknowledged : is_drive_at_fault && durable < acknowledged)
    is_at_risk_ = true;
  if (is_at_risk_) on_failed_seal_(acknowledged, !length.is(Code::kUnavailable));
}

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
  const Sealer::Writer writer{written, shipped_, lacks_room_};
  lock.unlock();
  auto sealed = sealer_.seal(id_, durable, writer);
  note_if_at_risk(sealed, durable, writer.acknowledged);
  const RecordNo length = VDISK_TRY(std::move(sealed));

  lock.lock();
  if (length < shipped_) {
    // No retry may pass for a flush of those writes.
    sealed_ = fail(Code::kIo,
                   "writes to extent group {} were lost on every copy before they were flushed; "
                   "attach the disk again",
                   format_id(id_.value));
  } else if (length < written) {
    sealed_ = fail(Code::kConflict, "extent group {} was sealed without its last records{}",
                   format_id(id_.value), writer.lacks_room ? ", since drives are full" : "");
  } else {
    sealed_ = Status();
  }
  return *sealed_;
}

Status CopiedGroup::health() {
  const std::lock_guard lock(mutex_);
  return sealed_.value_or(Status());
}

}  // namespace vdisk::blockdev
