// One open disk's part in the GarbageBudget: how much garbage its writes make, and how long they
// wait for that.
//
// A write makes garbage if its blocks hold data already. Looking that up may read a map node, so
// only large writes and a sample of the small ones are looked up. Each checkpoint then finds the
// true figure from the growth of the block map, and charges whatever the estimates have missed.
//
// A trim is never slowed, since it does not grow the store. A disk that fills again what it has
// just trimmed does grow it, so those writes count as overwrites. So does a write over data that a
// snapshot keeps, since only gc can tell the difference.
#pragma once

#include <array>
#include <optional>
#include <random>

#include "blockdev/io/garbage_budget.h"

namespace vdisk::blockdev {

// Thread-safe.
class GarbageAccount {
 public:
  // Running totals since the disk was opened.
  struct Totals {
    uint64_t charged = 0;  // In bytes.
    uint64_t trimmed_blocks = 0;
  };

  // A write of this many blocks is always looked up, and smaller ones once in about this many.
  static constexpr uint64_t kBlocksPerSample = 32;
  // For this long after a trim, gc may not have freed its blocks yet.
  static constexpr std::chrono::minutes kTrimMemory{1};

  explicit GarbageAccount(GarbageBudget& budget)
      : budget_(budget), pacer_(budget.clock_, &budget.slowed_disks_) {}
  GarbageAccount(const GarbageAccount&) = delete;
  ~GarbageAccount();

  // How many bytes of garbage a write of that many blocks will make. It may call `count_mapped() ->
  // uint64_t` for how many of them hold data. While the budget is not enforced it returns zero, and
  // leaves the charge to the checkpoint.
  template <typename CountMapped>
  uint64_t estimate(uint64_t blocks, const CountMapped& count_mapped) {
    if (!budget_.is_enforced()) return 0;
    return estimate_from(
        blocks, is_sampled(blocks) ? std::optional<uint64_t>(count_mapped()) : std::nullopt);
  }
  // Waits until the disk may make that much garbage. The caller has no lock and no ReadGuard.
  void wait_to_make(uint64_t garbage);
  void charge(uint64_t garbage);
  void count_trimmed(uint64_t blocks);

  Totals totals();
  // The part of totals() that no checkpoint covers.
  Totals unsettled();
  // A checkpoint has covered all up to `covered`. That took `records` records, and changed the
  // number of mapped blocks from `blocks_before` to `blocks_after`.
  void settle(const Totals& covered, uint64_t records, uint64_t blocks_before,
              uint64_t blocks_after);
  // Whether gc needs a checkpoint of this disk, while that many disks have records in their
  // journals. After such a checkpoint, it needs no other until a pass has ended.
  bool gc_needs_checkpoint(uint64_t disks);

 private:
  bool is_sampled(uint64_t blocks);
  uint64_t estimate_from(uint64_t blocks, std::optional<uint64_t> mapped);

  GarbageBudget& budget_;
  Pacer pacer_;

  Mutex mutex_;
  Totals totals_ VDISK_GUARDED_BY(mutex_);
  Totals settled_ VDISK_GUARDED_BY(mutex_);
  // How many passes had ended when gc last needed a checkpoint of this disk, and the same for the
  // last such need that a checkpoint has met.
  std::optional<uint64_t> needed_after_passes_ VDISK_GUARDED_BY(mutex_);
  std::optional<uint64_t> met_after_passes_ VDISK_GUARDED_BY(mutex_);
  // For each of the latest samples, how many bytes of garbage it made for each block.
  std::array<uint64_t, 8> samples_ VDISK_GUARDED_BY(mutex_) = {};
  uint64_t samples_taken_ VDISK_GUARDED_BY(mutex_) = 0;
  uint64_t blocks_until_sample_ VDISK_GUARDED_BY(mutex_) = 0;
  // The gaps between samples vary, so that a regular pattern of writes cannot fall between them.
  std::minstd_rand gaps_ VDISK_GUARDED_BY(mutex_);
  // The bytes that have lately been trimmed and not filled again, and when the last trim was.
  uint64_t refillable_ VDISK_GUARDED_BY(mutex_) = 0;
  Clock::Time trimmed_at_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
