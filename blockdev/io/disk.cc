// An open disk's request path. Checkpoints are in disk_checkpoint.cc.
#include "blockdev/io/disk.h"

#include <array>
#include <cstring>

namespace vdisk::blockdev {
namespace {

using extentstore::Caching;
using extentstore::NewRecord;

// A large write takes the disk's write lock for this many bytes at a time.
constexpr uint64_t kWriteStep = kMiB;
constexpr std::array<char, kBlockSize> kZeroes{};

// How many of that many bytes' blocks may hold data. `listed` describes the first of them.
uint64_t blocks_with_data(std::span<const Range> listed, uint64_t length) {
  for (const Range& range : listed) length -= range.data ? 0 : range.length;
  return block_from(length).value;
}

}  // namespace

Result<std::unique_ptr<Disk>> Disk::recover(const Dependencies& dependencies,
                                            const ReadGuard& guard,
                                            const vdiskmap::DiskRecord& record,
                                            const MakeOwnerLease& make_lease, Shared& shared) {
  const extentstore::BoundedWait bounded;
  auto replayed = VDISK_TRY(replay_journal(dependencies.groups, record.content));
  const auto failed_sync = VDISK_TRY(dependencies.groups.failed_syncs().assess(record.id));
  return std::unique_ptr<Disk>(
      new Disk(dependencies, guard, record, make_lease, std::move(replayed), failed_sync, shared));
}

Disk::Disk(const Dependencies& dependencies, const ReadGuard& guard,
           const vdiskmap::DiskRecord& record, const MakeOwnerLease& make_lease, Replayed replayed,
           FailedSyncs::Outcome failed_sync, Shared& shared)
    : maps_(dependencies.maps),
      groups_(dependencies.groups),
      guards_(dependencies.guards),
      budget_(dependencies.budget),
      clock_(dependencies.clock),
      options_(dependencies.options),
      shared_(shared),
      attachment_resets_(record.attachment_resets),
      record_(maps_.disks, guard, record),
      lease_(make_lease(record_)),
      journal_(groups_, guards_, budget_, record_, replayed.records),
      view_(clock_, record.content.size, record.content.root, std::move(replayed.changes)),
      failed_sync_(groups_.failed_syncs(), record.id, failed_sync),
      backlog_(shared.backlogs, options_, replayed.records),
      may_list_groups_(!record.content.journal.empty()),
      visits_{shared.agenda.now() + Agenda::kTicksPerSecond, shared.agenda.now()} {
  if (has_journal()) ask_for_visit();
}

Status Disk::health() {
  VDISK_TRY(record_.health());
  return journal_.health();
}

Status Disk::check_may_serve() {
  VDISK_TRY(lease_->confirm());
  return failed_sync_.check_nothing_lost();
}

// Returns the outcome of a change or a flush as it is, and notes if it tells of a failed sync.
Status Disk::note_outcome(Status outcome) {
  if (outcome || is_shortage(outcome.error())) return outcome;
  if (!failed_sync_.check_nothing_lost() || !journal_.health()) failed_sync_.note_reported();
  return outcome;
}

Status Disk::read(uint64_t offset, std::span<char> buffer) {
  budget_.count_request();
  VDISK_TRY(check_may_serve());
  return read_view(offset, buffer.size(), buffer);
}

// `buffer` may be longer than `length`, up to the end of a block that reaches past the disk's end.
// A read that was so slow that gc or a checkpoint stopped waiting for it is planned again.
Status Disk::read_view(uint64_t offset, uint64_t length, std::span<char> buffer) {
  for (int tries = 3;;) {
    const uint64_t given_up = guards_.reads_given_up();
    const ReadPlan plan = VDISK_TRY(view_.plan(offset, length));
    if (!plan.recent.empty()) VDISK_TRY(journal_.make_readable());
    Status read = reader_.read(plan, offset, buffer);
    if (read || read.is(Code::kUnavailable) || guards_.reads_given_up() == given_up || --tries == 0)
      return read;
  }
}

Result<std::vector<Range>> Disk::ranges(uint64_t offset, uint64_t length) {
  VDISK_TRY(check_may_serve());
  while (true) {
    const uint64_t given_up = guards_.reads_given_up();
    const ReadPlan plan = VDISK_TRY(view_.plan(offset, length, kMaxPiecesPerQuery));
    auto found = reader_.list_ranges(plan, offset, length);
    if (!found.is(Code::kCorrupt) || guards_.reads_given_up() == given_up) return found;
  }
}

Status Disk::prefetch(uint64_t offset, uint64_t length) {
  const ReadPlan plan = VDISK_TRY(view_.plan(offset, length));
  return reader_.prefetch(plan);
}

Status Disk::write(uint64_t offset, std::string_view bytes) {
  return note_outcome(write_all(offset, bytes));
}

Status Disk::zero(uint64_t offset, uint64_t length) {
  return note_outcome(zero_all(offset, length));
}

Status Disk::flush() { return note_outcome(flush_all()); }

// Every write that has returned is in the journal, and all of the journal's groups but the open one
// were synced when they were sealed. So one sync of the open group makes all those writes durable.
// On one machine that is an fdatasync (LocalGroup::sync, then extentstore::GroupWriter::sync). In a
// cluster it is one on every replica (ReplicatedGroup::sync).
Status Disk::flush_all() {
  VDISK_TRY(check_may_serve());
  VDISK_TRY(recover_from_failure());
  VDISK_TRY(journal_.sync());
  return failed_sync_.check_flush();
}

Status Disk::write_all(uint64_t offset, std::string_view bytes) {
  VDISK_TRY(check_may_serve());
  VDISK_TRY(check_range(offset, bytes.size(), size()));
  const auto [head, blocks, tail] = align(offset, bytes.size());
  VDISK_TRY(write_partial_block(head, bytes.data()));
  for (uint64_t at = blocks.offset; at < tail.offset; at += kWriteStep) {
    const auto step = bytes.substr(at - offset, std::min(kWriteStep, tail.offset - at));
    if (all_zero(step)) {
      VDISK_TRY(zero_blocks({at, step.size()}));
    } else {
      const std::vector<NewRecord> records = records_for_data(block_at(at), step);
      const uint64_t garbage =
          std::min(estimate_garbage({at, step.size()}), records.size() * extentstore::kRecordSize);
      VDISK_TRY(append(records, at + step.size(), {records.size(), garbage}));
    }
  }
  return write_partial_block(tail, bytes.data() + (tail.offset - offset));
}

Status Disk::zero_all(uint64_t offset, uint64_t length) {
  VDISK_TRY(check_may_serve());
  VDISK_TRY(check_range(offset, length, size()));
  const auto [head, blocks, tail] = align(offset, length);
  VDISK_TRY(write_partial_block(head, kZeroes.data()));
  VDISK_TRY(zero_blocks(blocks));
  return write_partial_block(tail, kZeroes.data());
}

// Does what Journal::recover_from_failure does, but takes the write lock only if it has to.
Status Disk::recover_from_failure() {
  if (!journal_.is_broken()) return record_.resolve_doubt();
  const TimedLock lock(write_mutex_);
  return journal_.recover_from_failure();
}

// This appends nothing for a hole, so that trimming an empty disk leaves it empty. The hole may
// come from another request's trim, which must reach the replicas before this one is acknowledged.
Status Disk::zero_blocks(ByteRange range) {
  VDISK_TRY(recover_from_failure());
  while (range.length > 0) {
    const std::vector<Range> listed = VDISK_TRY(ranges(range.offset, range.length));
    const Range first = listed.front();
    if (first.data) {
      const auto records = records_for_zeroes(block_at(range.offset), range.length / kBlockSize);
      return append(records, range.offset + range.length,
                    {records.size(), 0, blocks_with_data(listed, range.length)});
    }
    range = {range.offset + first.length, range.length - first.length};
  }
  return journal_.replicate();
}

// Blocks that cannot be looked up count as overwritten.
uint64_t Disk::estimate_garbage(ByteRange range) {
  const uint64_t blocks = block_from(range.offset + range.length) - block_at(range.offset);
  return account_.estimate(blocks, [&] {
    const auto plan = view_.plan(range.offset, range.length);
    if (!plan) return blocks;
    const auto listed = reader_.list_ranges(*plan, range.offset, range.length);
    return listed ? blocks_with_data(*listed, range.length) : blocks;
  });
}

// Every change passes through here. It is slowed if gc or the checkpoints are behind, runs
// `change() -> Status` under write_mutex_, and waits for the replicas. If the drives are full, it
// tries again for as long as gc frees space. `end` is the offset at which the change ends.
template <typename Change>
Status Disk::admit(uint64_t end, const Cost& cost, const Change& change) {
  constexpr int kMostTriesUnfreed = 16;
  budget_.count_request();
  account_.wait_to_make(cost.garbage);
  backlog_pacer_.wait(
      cost.records, [this] { return is_checkpoint_coming_ ? backlog_.delay() : Pacer::Seconds(); });
  uint64_t written_before = UINT64_MAX;
  for (int tries_unfreed = 0;;) {
    const uint64_t frees = budget_.frees();
    Status done = checkpoint_if_far_behind();
    if (done) {
      const TimedLock lock(write_mutex_);
      VDISK_TRY(check_range(end, 0, size()));  // The disk may have shrunk since the first check.
      const uint64_t position = journal_.position();
      done = change();
      if (done && journal_.position() != position) {
        account_.charge(cost.garbage);
        if (cost.trimmed_blocks > 0) account_.count_trimmed(cost.trimmed_blocks);
      }
    }
    if (done) done = journal_.replicate();
    if (!done.is(Code::kNoSpace)) return done;
    if (budget_.wait_for_free_space(frees)) continue;
    // The space may only have been reserved by other writes, which have ended since.
    const uint64_t written = budget_.written();
    if (journal_.is_broken() || ++tries_unfreed == kMostTriesUnfreed ||
        std::exchange(written_before, written) == written ||
        groups_.free_space_for(SpacePriority::kData) < FreeSpace::kBytesPerLook)
      return done;
  }
}

Status Disk::write_partial_block(ByteRange range, const char* bytes) {
  if (range.length == 0) return {};
  // This read brings the block into the page cache, so that no other writer waits for the drive
  // while patch_locked() reads it again under the lock.
  std::array<char, 1> warm;
  VDISK_TRY(read(range.offset, warm));
  return admit(range.offset + range.length, {1, estimate_garbage(range)}, [&] {
    write_mutex_.assume_held();
    return patch_locked(range.offset, {bytes, range.length});
  });
}

// Reads one block, changes those bytes of it, and appends it. The block starts before the disk's
// end.
Status Disk::patch_locked(uint64_t offset, std::string_view bytes) {
  VDISK_TRY(journal_.recover_from_failure());
  VDISK_TRY(journal_.make_readable());
  const uint64_t start = offset_of(block_at(offset));
  std::array<char, kBlockSize> block;
  VDISK_TRY(read_view(start, 1, block));
  char* const target = &block[offset - start];
  if (std::string_view(target, bytes.size()) == bytes) return {};
  std::memcpy(target, bytes.data(), bytes.size());
  return append_locked(records_for_data(block_at(start), {block.data(), block.size()}),
                       Caching::kKeep);
}

Status Disk::append(std::span<const NewRecord> records, uint64_t end, const Cost& cost) {
  return admit(end, cost, [&] {
    write_mutex_.assume_held();
    return append_locked(records, Caching::kUnlessStreaming);
  });
}

Status Disk::append_locked(std::span<const NewRecord> records, Caching caching) {
  std::vector<extentstore::RecordLabel> labels;
  may_list_groups_ = true;
  while (!records.empty()) {
    auto outcome = journal_.append(records, caching);
    if (outcome) backlog_.add(outcome->count);
    ask_for_visit();  // Even an append that fails may have opened a group.
    const Journal::Appended appended = VDISK_TRY(std::move(outcome));
    labels.resize(appended.count);
    std::ranges::transform(records.first(appended.count), labels.begin(), &NewRecord::label);
    view_.apply(appended.group, appended.first, labels);
    records = records.subspan(appended.count);
  }
  return {};
}

}  // namespace vdisk::blockdev
