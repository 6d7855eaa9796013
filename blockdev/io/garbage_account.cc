#include "blockdev/io/garbage_account.h"

#include <algorithm>
#include <numeric>

#include "extentstore/group_format.h"

namespace vdisk::blockdev {

// What the journal still holds is folded in when the disk is next opened, here or on another node.
GarbageAccount::~GarbageAccount() { budget_.checkpointed_ += unsettled().charged; }

bool GarbageAccount::is_sampled(uint64_t blocks) {
  if (blocks >= kBlocksPerSample) return true;
  const MutexLock lock(mutex_);
  const bool is_due = blocks >= blocks_until_sample_;
  blocks_until_sample_ =
      is_due ? 1 + gaps_() % (2 * kBlocksPerSample - 1) : blocks_until_sample_ - blocks;
  return is_due;
}

uint64_t GarbageAccount::estimate_from(uint64_t blocks, std::optional<uint64_t> mapped) {
  const MutexLock lock(mutex_);
  uint64_t garbage = mapped.value_or(0) * extentstore::kRecordSize;
  if (blocks < kBlocksPerSample) {
    if (mapped) samples_.at(samples_taken_++ % samples_.size()) = garbage / blocks;
    garbage = blocks * std::accumulate(samples_.begin(), samples_.end(), uint64_t{0}) /
              std::clamp<uint64_t>(samples_taken_, 1, samples_.size());
  }
  if (refillable_ > 0 && budget_.clock_.now() - trimmed_at_ > kTrimMemory) refillable_ = 0;
  const uint64_t refilled = std::min(refillable_, blocks * extentstore::kRecordSize - garbage);
  refillable_ -= refilled;
  return garbage + refilled;
}

void GarbageAccount::wait_to_make(uint64_t garbage) {
  pacer_.wait(garbage, [this] {
    if (!budget_.is_enforced()) return Pacer::Seconds();
    return budget_.throttle_.delay(budget_.charged_, std::max<uint64_t>(budget_.slowed_disks_, 1));
  });
}

void GarbageAccount::charge(uint64_t garbage) {
  if (garbage == 0) return;
  const MutexLock lock(mutex_);
  totals_.charged += garbage;
  budget_.charged_ += garbage;
}

void GarbageAccount::count_trimmed(uint64_t blocks) {
  const Clock::Time now = budget_.clock_.now();
  const MutexLock lock(mutex_);
  totals_.trimmed_blocks += blocks;
  if (now - std::exchange(trimmed_at_, now) > kTrimMemory) refillable_ = 0;
  refillable_ += blocks * extentstore::kRecordSize;
}

GarbageAccount::Totals GarbageAccount::totals() {
  const MutexLock lock(mutex_);
  return totals_;
}

GarbageAccount::Totals GarbageAccount::unsettled() {
  const MutexLock lock(mutex_);
  return {totals_.charged - settled_.charged, totals_.trimmed_blocks - settled_.trimmed_blocks};
}

void GarbageAccount::settle(const Totals& covered, uint64_t records, uint64_t blocks_before,
                            uint64_t blocks_after) {
  const MutexLock lock(mutex_);
  const uint64_t estimated = covered.charged - settled_.charged;
  const uint64_t trimmed = covered.trimmed_blocks - settled_.trimmed_blocks;
  settled_ = covered;
  met_after_passes_ = needed_after_passes_;
  // Each record has either filled a hole or made garbage.
  const uint64_t filled = blocks_after + trimmed - std::min(blocks_after + trimmed, blocks_before);
  const uint64_t made = (records - std::min(records, filled)) * extentstore::kRecordSize;
  budget_.charged_ += made - std::min(made, estimated);
  budget_.checkpointed_ += std::max(made, estimated);
  if (trimmed > 0) budget_.count_release();
}

bool GarbageAccount::gc_needs_checkpoint(uint64_t disks) {
  const uint64_t passes = budget_.passes_;
  const MutexLock lock(mutex_);
  if (met_after_passes_ == passes ||
      !budget_.needs_checkpoint(totals_.charged - settled_.charged, disks))
    return false;
  needed_after_passes_ = passes;
  return true;
}

}  // namespace vdisk::blockdev
