// Tests how writers are charged for their garbage, and slowed when they make it faster than gc
// frees it. All times are simulated.
#include <future>

#include "blockdev/io/garbage_account.h"
#include "tests/support/check.h"
#include "tests/support/process.h"
#include "tests/support/sim_clock.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using blockdev::GarbageAccount;
using blockdev::GarbageBudget;
using blockdev::WriteThrottle;
using extentstore::kRecordSize;

// For a test with one thread, in which every timed wait runs to its deadline.
class NeverWokenClock final : public SimClock {
 public:
  bool wait_until(CondVar& /*changed*/, MutexLock& /*lock*/, Time deadline) const override {
    sleep(deadline - now());
    return false;
  }
};

struct OneAccount {
  // Returns for how long a write with that much garbage has waited.
  Clock::Duration overwrite(uint64_t garbage) {
    const Clock::Time began = clock.now();
    account.wait_to_make(garbage);
    account.charge(garbage);
    return clock.now() - began;
  }

  NeverWokenClock clock;
  GarbageBudget budget{clock, 0};
  GarbageBudget::Enforcement enforcement{budget};
  GarbageAccount account{budget};
};

// A store whose budget is enforced, and whose clock moves only while a writer is being slowed.
struct ThrottledStore {
  static node::Options options() {
    node::Options options = small_options();
    options.create = true;
    options.map_cache_bytes = kMiB;
    options.blockdev.group_records = 1024;
    options.blockdev.checkpoint_records = 100000;
    options.blockdev.idle_ticks = 1000;
    return options;
  }

  std::unique_ptr<blockdev::Device> add_disk(const std::string& name, uint64_t size) {
    must(node->disks().commands.create(name, size));
    return must(node->disks().access.attach(name));
  }
  // Writes [from, to) in steps of `step` bytes, and returns the longest wait of a step.
  Clock::Duration write(blockdev::Device& disk, uint64_t from, uint64_t to, uint64_t step) {
    Clock::Duration longest{};
    for (const std::string bytes(step, 'x'); from < to; from += step) {
      const Clock::Time began = clock.now();
      must(disk.write(from, bytes));
      longest = std::max(longest, clock.now() - began);
    }
    return longest;
  }
  void checkpoint() { node->disks().open.checkpoint_all(false); }
  vdiskmap::MapRoot root_of(const std::string& name) {
    return must(node->maps().disks.find(name)).content.root;
  }

  SimFileSystem files;
  NeverWokenClock clock;
  std::unique_ptr<node::Node> node = must(node::Node::open(files, clock, kSimStore, options()));
  GarbageBudget& budget = node->budget();
  std::optional<GarbageBudget::Enforcement> enforcement{budget};
};

TEST_CASE("throttle: the delay grows without a step, and is shared equally down to a floor") {
  WriteThrottle throttle;
  throttle.move_end(0, kGiB);
  const uint64_t start = kGiB - WriteThrottle::kLongestRamp;
  const auto for_block = [&](uint64_t charged, uint64_t disks) {
    return throttle.delay(charged, disks) * kBlockSize;
  };
  CHECK(for_block(start, 100) == 0s);
  for (uint64_t charged = start; charged < kGiB + kMiB; charged += 64 * kKiB) {
    const auto step = for_block(charged + 64 * kKiB, 1) - for_block(charged, 1);
    REQUIRE((step >= 0s && step < 50us));
  }
  CHECK(for_block(kGiB - 32 * kMiB, 10) / for_block(kGiB - 32 * kMiB, 1) == Approx(10));
  CHECK(32 * for_block(kTiB, 1000) <= 500ms);
}

TEST_CASE_METHOD(OneAccount, "throttle: a writer that outruns gc settles at its rate") {
  const uint64_t freed_each_second = GENERATE(8 * kMiB, 200 * kMiB);
  const Clock::Time began = clock.now();
  Clock::Duration longest{};
  while (clock.now() - began < 20s) {
    const auto freed =
        static_cast<uint64_t>((clock.now() - began) / 100ms) * freed_each_second / 10;
    budget.grant(0, 200 * kMiB + freed);
    longest = std::max(longest, overwrite(128 * kKiB));
    if (budget.charged() > budget.stop_at()) FAIL("the writer has passed the limit");
  }
  CHECK(longest < 50ms);
  CHECK(budget.stop_at() - budget.charged() < WriteThrottle::kLongestRamp);
}

TEST_CASE_METHOD(OneAccount, "throttle: while gc frees nothing, a writer goes on at the floor") {
  budget.grant(0, 200 * kMiB);
  Clock::Duration longest{};
  while (budget.charged() < 200 * kMiB) longest = std::max(longest, overwrite(kBlockSize));
  for (const Clock::Time end = clock.now() + 10s; clock.now() < end;)
    longest = std::max(longest, overwrite(kBlockSize));
  CHECK(longest < 5ms);
  CHECK(budget.charged() - 200 * kMiB == Approx(10 * WriteThrottle::kNodeFloor).epsilon(0.01));
}

TEST_CASE_METHOD(OneAccount,
                 "throttle: a lower limit leaves one ramp, and a share of what gc frees") {
  budget.grant(0, kGiB);
  overwrite(500 * kMiB);
  budget.grant(0, 0);
  overwrite(10 * kMiB);
  budget.grant(0, 0);
  CHECK(budget.stop_at() == 500 * kMiB + WriteThrottle::kLongestRamp);
  budget.count_free(20 * kMiB);
  budget.grant(0, 0);
  CHECK(budget.stop_at() == 505 * kMiB + WriteThrottle::kLongestRamp);
}

TEST_CASE("throttle: a small write does not wait for a large one, which a grant then lets go") {
  SimClock clock;
  GarbageBudget budget(clock, 0);
  GarbageAccount account(budget);
  GarbageAccount other(budget);
  std::future<void> large;
  const GarbageBudget::Enforcement enforcement(budget);
  budget.grant(0, 0);
  const Clock::Time began = clock.now();
  large = std::async(std::launch::async, [&] { account.wait_to_make(kTiB); });
  wait_until("the large write waits", [&] { return clock.now() > began; });
  account.wait_to_make(kBlockSize);
  other.wait_to_make(kBlockSize);
  CHECK(large.wait_for(0s) == std::future_status::timeout);
  budget.grant(0, kGiB);
  wait_until("it is through", [&] { return large.wait_for(0s) == std::future_status::ready; });
}

TEST_CASE_METHOD(ThrottledStore, "garbage: only a disk that overwrites is charged and slowed") {
  const uint64_t step = GENERATE(as<uint64_t>(), kBlockSize, 256 * kKiB);
  const bool is_checkpointed = GENERATE(false, true);
  const auto disk = add_disk("d", 16 * kMiB);
  budget.grant(0, 0);
  CHECK(write(*disk, 0, 4 * kMiB, step) == 0s);
  if (is_checkpointed) checkpoint();
  CHECK(budget.charged() == 0);

  // The charges follow within a few samples, and do not wait for a checkpoint.
  CHECK(write(*disk, 0, 4 * kMiB, step) > 0s);
  CHECK(budget.charged() > 768 * kRecordSize);
  CHECK(budget.checkpointed() == 0);
  checkpoint();
  CHECK(budget.charged() == 1024 * kRecordSize);
  CHECK(budget.checkpointed() == budget.charged());

  write(*disk, 4 * kMiB, 6 * kMiB, step);
  CHECK(write(*disk, 6 * kMiB, 8 * kMiB, step) == 0s);
}

TEST_CASE_METHOD(ThrottledStore, "garbage: a trim is free, but filling its hole at once is not") {
  const auto disk = add_disk("d", 64 * kMiB);
  write(*disk, 0, 2 * kMiB, kMiB);
  budget.grant(0, 0);
  const Clock::Time began = clock.now();
  must(disk->zero(0, 64 * kMiB));
  CHECK(clock.now() == began);
  CHECK(budget.charged() == 0);
  write(*disk, 0, 4 * kMiB, kMiB);
  CHECK(budget.charged() == 512 * kRecordSize);

  must(disk->zero(0, 64 * kMiB));
  clock.sleep(GarbageAccount::kTrimMemory + 1s);
  CHECK(write(*disk, 0, 4 * kMiB, kMiB) == 0s);
}

TEST_CASE_METHOD(ThrottledStore, "garbage: trimming most of a full disk stalls no bystander") {
  constexpr uint64_t kSize = 32 * kMiB;
  const auto trimmed = add_disk("trimmed", kSize);
  const auto overwriter = add_disk("overwriter", kMiB);
  const auto filler = add_disk("filler", kGiB);
  write(*trimmed, 0, kSize, kMiB);
  write(*overwriter, 0, kMiB, kMiB);
  for (uint64_t offset = 0; offset < kSize; offset += kMiB) must(trimmed->zero(offset, 640 * kKiB));
  checkpoint();
  budget.grant(0, 0);

  // The bystanders write on gc's own thread, so they would never return if they waited for it.
  Clock::Duration overwriter_waited{};
  Clock::Duration filler_waited{};
  uint64_t filled = 0;
  const blockdev::Pace write_meanwhile = [&](uint64_t, bool may_wait) {
    if (!may_wait) return Status();
    overwriter_waited =
        std::max(overwriter_waited, write(*overwriter, 0, 16 * kBlockSize, kBlockSize));
    filler_waited =
        std::max(filler_waited, write(*filler, filled, filled + kBlockSize, kBlockSize));
    filled += kBlockSize;
    return Status();
  };
  uint64_t freed = 0;
  for (int round = 0; round < 4; ++round)
    freed += must(node->space().keep_up(write_meanwhile)).freed;
  CHECK(freed > 8 * kMiB);
  CHECK((overwriter_waited > 0s && overwriter_waited < 5ms));
  CHECK(filler_waited == 0s);
}

TEST_CASE_METHOD(ThrottledStore, "garbage: gc has the disks with much of it checkpointed, once") {
  const auto heavy = add_disk("heavy", kMiB);
  const auto light = add_disk("light", kMiB);
  const auto filler = add_disk("filler", 8 * kMiB);
  for (auto* disk : {heavy.get(), light.get()}) write(*disk, 0, kMiB, kMiB);
  checkpoint();
  const auto is_checkpointed_by_tick = [&](const std::string& name) {
    const vdiskmap::MapRoot before = root_of(name);
    node->maintain();
    return root_of(name) != before;
  };
  const auto overwrite_heavily = [&] {
    for (int round = 0; round < 4; ++round) write(*heavy, 0, kMiB, kMiB);
  };
  const vdiskmap::MapRoot light_root = root_of("light");
  budget.grant(6 * kMiB, 16 * kMiB);
  for (int pass = 0; pass < 2; ++pass) budget.count_pass(budget.changes());
  write(*light, 0, kBlockSize, kBlockSize);
  write(*filler, 0, 8 * kMiB, kMiB);
  overwrite_heavily();
  CHECK(!is_checkpointed_by_tick("heavy"));

  overwrite_heavily();
  CHECK(!budget.gc_is_due());  // It would find nothing new.
  CHECK(is_checkpointed_by_tick("heavy"));
  CHECK(budget.gc_is_due());

  overwrite_heavily();
  CHECK(!is_checkpointed_by_tick("heavy"));
  budget.count_pass(budget.changes());
  CHECK(is_checkpointed_by_tick("heavy"));
  CHECK(root_of("light") == light_root);
  CHECK(root_of("filler") == vdiskmap::MapRoot());
}

TEST_CASE("garbage: the charges of a disk that goes without a checkpoint are left to gc") {
  GarbageBudget budget(Clock::system(), 0);
  GarbageAccount(budget).charge(kMiB);
  CHECK(budget.checkpointed() == kMiB);
}

}  // namespace
}  // namespace vdisk::test
