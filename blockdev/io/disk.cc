#include "blockdev/io/disk.h"

#include <array>
#include <cstring>

#include "base/text.h"
#include "blockdev/io/checkpoint.h"

namespace vdisk::blockdev {
namespace {

using extentstore::BoundedWait;
using extentstore::Caching;
using extentstore::NewRecord;

// The most that one step of a write holds the disk's write lock for.
constexpr uint64_t kWriteStep = kMiB;
// Bounds the time for which a query of ranges holds the view's lock.
constexpr size_t kMaxPiecesPerQuery = 1024;
constexpr std::array<char, kBlockSize> kZeroes{};

#ifdef __SANITIZE_THREAD__
using LockClock = std::chrono::system_clock;  // It does not see a lock that is timed by another.
#else
using LockClock = std::chrono::steady_clock;
#endif

}  // namespace

Result<std::unique_ptr<Disk>> Disk::open(const Context& context, vdiskmap::DiskId id, Want want,
                                         const std::atomic<uint64_t>& journal_limit) {
  while (true) {
    const auto seen = VDISK_TRY(context.others.claim(id, want));
    std::chrono::microseconds taken_at{};
    auto disk = take(context, id, seen, journal_limit, taken_at);
    const bool is_taken = taken_at != std::chrono::microseconds();
    if (!is_taken && disk.is(Code::kConflict)) continue;
    if (is_taken && seen && seen->tenure == vdiskmap::Tenure::kHeld) {
      const std::chrono::duration<double> took = context.clock.since_boot() - taken_at;
      if (disk && seen->owner != context.node) {
        context.log(fmt::format("took over disk {} from node {}, and recovered it in {:.2f} s",
                                quote(seen->name), quote(context.others.name_of(seen->owner)),
                                took.count()));
      }
      context.clock.sleep(taken_at + Ownership::kLeaseWait - context.clock.since_boot());
    }
    return disk;
  }
}

Result<std::unique_ptr<Disk>> Disk::take(const Context& context, vdiskmap::DiskId id,
                                         const std::optional<vdiskmap::DiskRecord>& seen,
                                         const std::atomic<uint64_t>& journal_limit,
                                         std::chrono::microseconds& taken_at) {
  Others::Scope announced = VDISK_TRY(context.others.announce());
  const Holds::Step step(context.holds);
  const auto record = VDISK_TRY(context.maps.disks.take_ownership(
      id, context.node, seen ? std::optional(seen->epoch) : std::nullopt));
  taken_at = context.clock.since_boot();
  announced.reset();
  const BoundedWait bounded;
  auto replayed = VDISK_TRY(replay_journal(context.groups, record.content));
  std::unique_ptr<Disk> disk(new Disk(context, record, std::move(replayed), journal_limit));
  VDISK_TRY(disk->look_up_failed_sync());
  return disk;
}

Disk::Disk(const Context& context, const vdiskmap::DiskRecord& record, Replayed replayed,
           const std::atomic<uint64_t>& journal_limit)
    : context_(context),
      journal_limit_(journal_limit),
      ownership_(context, record),
      journal_(context, ownership_, replayed.records),
      view_(record.content.size, record.content.root, std::move(replayed.changes)),
      rollbacks_(record.rollbacks) {}

// A client that has had the error and then left has ended the failure: the next one starts afresh.
Disk::~Disk() {
  if (has_reported_failure_) context_.groups.failed_syncs().forget_reported(ownership_.disk());
}

Status Disk::look_up_failed_sync() {
  failed_sync_ =
      VDISK_TRY(context_.groups.failed_syncs().assess(ownership_.disk(), context_.maps.groups));
  return {};
}

Status Disk::check_nothing_lost() const {
  if (failed_sync_ != FailedSyncs::Outcome::kLost) return {};
  return fail(Code::kIo, "a failed sync has lost writes to the disk; see 'vdisk status'");
}

// In a cluster an error may never reach a client, and a disk may close while its clients stay. So
// there the router decides when a failed sync has been reported.
Status Disk::reported(Status outcome) {
  if (outcome || is_shortage(outcome.error()) || context_.others.exist()) return outcome;
  if (!check_nothing_lost() || !journal_.health()) {
    has_reported_failure_ = true;
    context_.groups.failed_syncs().note_reported(ownership_.disk());
  }
  return outcome;
}

// The lock's holder may be a client's request that is blocked in a drive. That is certain enough
// if the journal's drive is hung, and likely if another is and the wait is long.
Result<Disk::Lock> Disk::lock_unless_hung(std::timed_mutex& mutex) {
  constexpr std::chrono::milliseconds kLookEvery{50};
  Lock lock(mutex, std::try_to_lock);
  for (std::chrono::milliseconds waited{}; !lock; waited += kLookEvery) {
    if (journal_.is_on_hung_drive() || waited > context_.options.drive_timeout)
      VDISK_TRY(context_.groups.room().drives().check_none_hung());
    if (lock.try_lock_until(LockClock::now() + kLookEvery)) break;
  }
  return lock;
}

Status Disk::health() {
  VDISK_TRY(ownership_.health());
  return journal_.health();
}

Status Disk::read(uint64_t offset, std::span<char> buffer) {
  context_.budget.count_request();
  VDISK_TRY(ownership_.confirm());
  VDISK_TRY(check_nothing_lost());
  return read_view(offset, buffer.size(), buffer);
}

// `buffer` may be longer than `length`, up to the end of a block that reaches past the disk's end.
Status Disk::read_view(uint64_t offset, uint64_t length, std::span<char> buffer) {
  for (int tries = 3;;) {
    const uint64_t given_up = context_.holds.reads_given_up();
    const ReadPlan plan = VDISK_TRY(view_.plan(offset, length));
    if (!plan.recent.empty()) VDISK_TRY(journal_.publish());
    Status read = read_bytes(context_, plan, offset, buffer);
    if (read || read.is(Code::kUnavailable) || context_.holds.reads_given_up() == given_up ||
        --tries == 0)
      return read;
  }
}

Result<std::vector<Range>> Disk::ranges(uint64_t offset, uint64_t length) {
  VDISK_TRY(ownership_.confirm());
  VDISK_TRY(check_nothing_lost());
  while (true) {
    const uint64_t given_up = context_.holds.reads_given_up();
    const ReadPlan plan = VDISK_TRY(view_.plan(offset, length, kMaxPiecesPerQuery));
    auto found = list_ranges(context_, plan, offset, length);
    if (!found.is(Code::kCorrupt) || context_.holds.reads_given_up() == given_up) return found;
  }
}

Status Disk::prefetch(uint64_t offset, uint64_t length) {
  const ReadPlan plan = VDISK_TRY(view_.plan(offset, length));
  return prefetch_blocks(context_, plan);
}

// The root's count, corrected by what the journal has changed since.
Result<uint64_t> Disk::allocated_blocks() {
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  const vdiskmap::DiskContent content = ownership_.content();
  uint64_t blocks = content.root.blocks;
  const auto uncount = [&](const vdiskmap::Run& run) {
    blocks -= run.count;
    return true;
  };
  for (uint64_t done = 0; done < content.size;) {
    const ReadPlan plan = VDISK_TRY(view_.plan(done, content.size - done, kMaxPiecesPerQuery));
    for (const Piece& piece : plan.recent) {
      if (piece.group) blocks += piece.count;
      VDISK_TRY(visit_runs(context_.maps.nodes, content.root, piece.first, piece.end(), uncount));
    }
    done = offset_of(plan.to);
  }
  return blocks;
}

Status Disk::write(uint64_t offset, std::string_view bytes) {
  return reported(write_all(offset, bytes));
}

Status Disk::zero(uint64_t offset, uint64_t length) { return reported(zero_all(offset, length)); }

Status Disk::flush() { return reported(flush_all()); }

Status Disk::write_all(uint64_t offset, std::string_view bytes) {
  VDISK_TRY(ownership_.confirm());
  VDISK_TRY(check_nothing_lost());
  VDISK_TRY(check_range(offset, bytes.size(), size()));
  const auto [head, blocks, tail] = align(offset, bytes.size());
  VDISK_TRY(write_part(head, bytes.data()));
  for (uint64_t at = blocks.offset; at < tail.offset; at += kWriteStep) {
    const auto step = bytes.substr(at - offset, std::min(kWriteStep, tail.offset - at));
    if (all_zero(step)) {
      VDISK_TRY(zero_blocks({at, step.size()}));
    } else {
      VDISK_TRY(append(records_for_data(block_at(at), step), at + step.size()));
    }
  }
  return write_part(tail, bytes.data() + (tail.offset - offset));
}

Status Disk::zero_all(uint64_t offset, uint64_t length) {
  VDISK_TRY(ownership_.confirm());
  VDISK_TRY(check_nothing_lost());
  VDISK_TRY(check_range(offset, length, size()));
  const auto [head, blocks, tail] = align(offset, length);
  VDISK_TRY(write_part(head, kZeroes.data()));
  VDISK_TRY(zero_blocks(blocks));
  return write_part(tail, kZeroes.data());
}

Status Disk::flush_all() {
  VDISK_TRY(ownership_.confirm());
  VDISK_TRY(check_nothing_lost());
  VDISK_TRY(settle());
  VDISK_TRY(journal_.sync());
  if (failed_sync_ == FailedSyncs::Outcome::kNone ||
      failed_sync_.exchange(FailedSyncs::Outcome::kNone) == FailedSyncs::Outcome::kNone)
    return {};
  context_.groups.failed_syncs().forget_intact(ownership_.disk());
  return fail(Code::kIo, "a sync of the disk failed before it was last opened; check its drive");
}

Status Disk::settle() {
  if (!journal_.broken()) return ownership_.settle();
  const std::lock_guard lock(write_mutex_);
  return journal_.settle();
}

// Records nothing for a hole, so that trimming an empty disk leaves it empty.
Status Disk::zero_blocks(ByteRange range) {
  VDISK_TRY(settle());
  while (range.length > 0) {
    const Range first = VDISK_TRY(ranges(range.offset, range.length)).front();
    if (first.data) {
      return append(records_for_zeroes(block_at(range.offset), range.length / kBlockSize),
                    range.offset + range.length);
    }
    range = {range.offset + first.length, range.length - first.length};
  }
  return journal_.spread();
}

template <typename Change>
Status Disk::admit(uint64_t end, const Change& change) {
  constexpr int kMostTriesUnfreed = 16;
  context_.budget.count_request();
  uint64_t written_before = UINT64_MAX;
  for (int tries_unfreed = 0;;) {
    context_.budget.wait_for_grant(context_.clock);
    const uint64_t frees = context_.budget.frees();
    Status done = make_room();
    if (done) {
      const std::lock_guard lock(write_mutex_);
      VDISK_TRY(check_range(end, 0, size()));  // The disk may have shrunk since the first check.
      done = change();
    }
    if (done) done = journal_.spread();
    if (!done.is(Code::kNoSpace)) return done;
    if (context_.budget.wait_for_room(frees)) continue;
    // The room may only have been reserved by other writes, which have ended since.
    const uint64_t written = context_.budget.written();
    if (journal_.broken() || ++tries_unfreed == kMostTriesUnfreed ||
        std::exchange(written_before, written) == written ||
        context_.groups.room_for(Claim::kData) < Room::kBytesPerLook)
      return done;
  }
}

Status Disk::write_part(ByteRange range, const char* bytes) {
  if (range.length == 0) return {};
  // Any wait for the drive comes here, and not under the lock.
  std::array<char, 1> warm;
  VDISK_TRY(read(range.offset, warm));
  return admit(range.offset + range.length,
               [&] { return patch_locked(range.offset, {bytes, range.length}); });
}

// The bytes lie in one block that starts before the disk's end.
Status Disk::patch_locked(uint64_t offset, std::string_view bytes) {
  VDISK_TRY(journal_.settle());
  VDISK_TRY(journal_.publish());
  const uint64_t start = offset_of(block_at(offset));
  std::array<char, kBlockSize> block;
  VDISK_TRY(read_view(start, 1, block));
  char* const target = &block[offset - start];
  if (std::string_view(target, bytes.size()) == bytes) return {};
  std::memcpy(target, bytes.data(), bytes.size());
  return append_locked(records_for_data(block_at(start), {block.data(), block.size()}),
                       Caching::kKeep);
}

Status Disk::append(std::span<const NewRecord> records, uint64_t end) {
  return admit(end, [&] { return append_locked(records, Caching::kUnlessStreaming); });
}

Status Disk::append_locked(std::span<const NewRecord> records, Caching caching) {
  std::vector<extentstore::RecordLabel> labels;
  while (!records.empty()) {
    const Journal::Appended appended = VDISK_TRY(journal_.append(records, caching));
    labels.resize(appended.count);
    std::ranges::transform(records.first(appended.count), labels.begin(), &NewRecord::label);
    view_.apply(appended.group, appended.first, labels);
    records = records.subspan(appended.count);
  }
  return {};
}

uint64_t Disk::backlog() const {
  const uint64_t checkpointed = checkpointed_;  // First, so that it cannot pass the position.
  return journal_.position() - checkpointed;
}

Status Disk::make_room() {
  if (backlog() < 2 * journal_limit_) return {};
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  return backlog() < 2 * journal_limit_ ? Status() : checkpoint_locked();
}

Status Disk::visit_map(BlockNo from, const std::function<bool(const vdiskmap::Run&)>& visit) {
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  return visit_runs(context_.maps.nodes, ownership_.content().root, from, block_from(size()),
                    visit);
}

Result<std::string> Disk::read_blocks(const std::vector<vdiskmap::Run>& runs) {
  std::string blocks;
  for (const vdiskmap::Run& run : runs) {
    const uint64_t length = run.count * kBlockSize;
    blocks.resize(blocks.size() + length);
    VDISK_TRY(
        read_view(offset_of(run.first), length - kBlockSize + 1, std::span(blocks).last(length)));
  }
  return blocks;
}

Result<uint64_t> Disk::rewrite(const std::vector<vdiskmap::Run>& runs) {
  if (runs.empty()) return 0;
  const BoundedWait bounded;
  VDISK_TRY(make_room());
  VDISK_TRY(read_blocks(runs));  // Any wait for the drive comes here, and not under the lock.
  const Lock lock = VDISK_TRY(lock_unless_hung(write_mutex_));
  const std::string blocks = VDISK_TRY(read_blocks(runs));
  std::vector<NewRecord> records;
  std::string_view rest = blocks;
  for (const vdiskmap::Run& run : runs) {
    std::ranges::copy(records_for_data(run.first, rest.substr(0, run.count * kBlockSize)),
                      std::back_inserter(records));
    rest.remove_prefix(run.count * kBlockSize);
  }
  VDISK_TRY(append_locked(records, Caching::kKeep));
  VDISK_TRY(journal_.spread());
  return blocks.size();
}

Status Disk::maintain() {
  constexpr unsigned kTicksPerLook = 10;
  if (!context_.maps.store.health()) {
    // No checkpoint can be stored. If the journal's drive has failed too, a sync must find that
    // out before a restart hides it.
    const BoundedWait bounded;
    return context_.others.exist() || ++ticks_ % kTicksPerLook != 0 ? Status() : journal_.sync();
  }
  if (++ticks_ % kTicksPerLook == 0) {
    if (journal_.is_misplaced()) return close();
    // Also an idle owner finds out that it has been replaced, and lets go.
    if (ticks_ % (5 * kTicksPerLook) == 0) VDISK_TRY(ownership_.confirm());
  }
  const uint64_t position = journal_.position();
  idle_ticks_ = position == std::exchange(position_at_tick_, position) ? idle_ticks_ + 1 : 0;
  if (backlog() < journal_limit_ && idle_ticks_ < context_.options.idle_ticks) return {};
  idle_ticks_ = 0;
  return checkpoint();
}

Status Disk::checkpoint() {
  const BoundedWait bounded;
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  return backlog() == 0 ? Status() : checkpoint_locked();
}

Status Disk::close() {
  const BoundedWait bounded;
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  {
    const Lock writing = VDISK_TRY(lock_unless_hung(write_mutex_));
    VDISK_TRY(journal_.seal());
  }
  return ownership_.content().journal.empty() ? Status() : checkpoint_locked();
}

Status Disk::checkpoint_locked() {
  Lock writing = VDISK_TRY(lock_unless_hung(write_mutex_));
  const Frozen frozen = freeze_locked();
  writing.unlock();
  VDISK_TRY(commit(frozen, size(), Sharing::kPrivate));
  return {};
}

Status Disk::resize(uint64_t new_size) {
  const BoundedWait bounded;
  const Lock lock = VDISK_TRY(lock_unless_hung(checkpoint_mutex_));
  // Writers wait only for the second checkpoint, which the first leaves little to do.
  if (backlog() > 0) VDISK_TRY(checkpoint_locked());
  const Lock writing = VDISK_TRY(lock_unless_hung(write_mutex_));
  const uint64_t old_size = size();
  const uint64_t slack = offset_of(block_from(old_size)) - old_size;
  if (new_size > old_size && slack > 0) VDISK_TRY(patch_locked(old_size, {kZeroes.data(), slack}));
  VDISK_TRY(commit(freeze_locked(), new_size, Sharing::kPrivate));
  return {};
}

Result<std::vector<Image>> Disk::capture(std::span<Disk* const> disks) {
  const auto lock_all = [&](std::timed_mutex Disk::* mutex) -> Result<std::vector<Lock>> {
    std::vector<Lock> locks;
    for (Disk* disk : disks) {
      Lock lock = VDISK_TRY(disk->lock_unless_hung(disk->*mutex));
      locks.push_back(std::move(lock));
    }
    return locks;
  };
  const BoundedWait bounded;
  const auto checkpointing = VDISK_TRY(lock_all(&Disk::checkpoint_mutex_));
  std::vector<Frozen> frozen;
  {
    const auto writing = VDISK_TRY(lock_all(&Disk::write_mutex_));
    for (Disk* disk : disks) frozen.push_back(disk->freeze_locked());
  }
  std::vector<Image> images;
  for (size_t i = 0; i < disks.size(); ++i) {
    const Image image = VDISK_TRY(disks[i]->commit(frozen[i], disks[i]->size(), Sharing::kShared));
    images.push_back(image);
  }
  return images;
}

Result<Image> Disk::capture() {
  Disk* const self = this;
  return VDISK_TRY(capture({&self, 1})).front();
}

Disk::Frozen Disk::freeze_locked() { return {view_.freeze(), journal_.cut()}; }

Result<Image> Disk::commit(const Frozen& frozen, uint64_t size, Sharing sharing) {
  if (frozen.cut.open) VDISK_TRY(frozen.cut.open->sync());
  const Holds::Step step(context_.holds);
  const vdiskmap::DiskContent old = ownership_.content();
  const auto update =
      VDISK_TRY(fold_overlay(context_.maps, old.root, *frozen.changes, block_from(size),
                             {ownership_.disk(), old.generation}));
  VDISK_TRY(ownership_.commit([&](vdiskmap::DiskContent& content) {
    content.size = size;
    content.root = update.root;
    if (sharing == Sharing::kShared) content.generation = content.generation + 1;
    frozen.cut.trim(content.journal);
  }));
  const bool has_no_readers = view_.install(size, update.root);
  if (!has_no_readers) context_.holds.give_up_reads();
  checkpointed_ = frozen.cut.position;
  // Left behind, they only take space until gc. A survey may be about to walk them.
  if (has_no_readers && !context_.holds.watched())
    best_effort(context_.maps.nodes.remove(update.obsolete));
  return Image{size, update.root, old.generation,
               std::make_shared<Holds::Pin>(context_.holds, Held{update.root, {}})};
}

}  // namespace vdisk::blockdev
