// Tests promises 1 to 4 of docs/internals/architecture.md, by cutting the power at every sync of
// every operation, and by making each of those syncs fail.
#include <atomic>
#include <regex>

#include "tests/support/check.h"
#include "tests/support/models/block_model.h"
#include "tests/support/workload.h"

namespace vdisk::test {
namespace {

constexpr uint64_t kMaxSize = 96 * kKiB;

// Opens and checks the store that a crash left. The recovered content must then survive a power
// cut.
Status check_recovery(SimFileSystem& files, const Workload::Expected& expected, Crash crash) {
  auto node = VDISK_TRY(open_node(files));
  const Contents found = VDISK_TRY(read_contents(*node));
  VDISK_TRY(expected.allows(found, crash));
  if (crash == Crash::kPowerCut) return {};
  Random random(1);
  return check_recovery(*files.after_power_cut(random, 0), {{Model(found)}, "recovery"},
                        Crash::kPowerCut);
}

// Runs the workload through kills and power cuts. After each step and before each sync, even a sync
// during recovery, it makes crashed copies of the file system, and checks them.
class CrashRun {
 public:
  CrashRun(uint64_t seed, const std::string& ignored_syncs)
      : ignored_(ignored_syncs), random_(seed), workload_(seed, kMaxSize) {}
  CrashRun(const CrashRun&) = delete;
  ~CrashRun() {
    files_->set_hooks({});
    workload_.close();
  }

  Status run(int rounds) {
    VDISK_TRY(restart_on(std::make_unique<SimFileSystem>(), Crash::kKill));
    for (int round = 0; round < rounds; ++round) {
      for (int step = 0; step < Workload::kRound; ++step) {
        VDISK_TRY(workload_.step());
        fork_crashes("the end of a step");
        VDISK_TRY(check_forks());
      }
      Random random(round);
      VDISK_TRY(round % 2 == 0 ? restart_on(files_->after_kill(), Crash::kKill)
                               : restart_on(files_->after_power_cut(random, 90), Crash::kPowerCut));
    }
    return {};
  }

  size_t checked() const { return checked_; }

 private:
  struct Fork {
    std::unique_ptr<SimFileSystem> files;
    Workload::Expected expected;
    Crash crash;
    std::string where;
  };

  Status restart_on(std::unique_ptr<SimFileSystem> files, Crash crash) {
    if (files_) files_->set_hooks({});
    workload_.close();
    files_ = std::move(files);
    worst_ = crash;
    SimFileSystem::Hooks hooks;
    hooks.before_sync = [this](const std::string& path) {
      fork_crashes("a sync of " + path);
      return std::regex_match(path, ignored_) ? SyncFate::kIgnored : SyncFate::kWorks;
    };
    files_->set_hooks(hooks);
    VDISK_TRY(workload_.open(*files_));
    VDISK_TRY(workload_.verify(crash));
    worst_ = Crash::kKill;
    return check_forks();
  }

  void fork_crashes(const std::string& where) {
    workload_.with_expected([&](const Workload::Expected& expected) {
      forks_.push_back({files_->after_kill(), expected, worst_, where});
      for (const uint64_t percent : {uint64_t{0}, random_.between(30, 99)}) {
        forks_.push_back(
            {files_->after_power_cut(random_, percent), expected, Crash::kPowerCut, where});
      }
    });
  }

  Status check_forks() {
    std::vector<Fork> forks;
    workload_.with_expected([&](const Workload::Expected&) { forks.swap(forks_); });
    for (const Fork& fork : forks) {
      const Status checked = check_recovery(*fork.files, fork.expected, fork.crash);
      if (!checked) return fail_in("crashed at " + fork.where, checked.error());
      ++checked_;
    }
    return {};
  }

  const std::regex ignored_;
  Random random_;  // This and forks_ are guarded by with_expected.
  std::vector<Fork> forks_;
  // The worst crash since the store was last verified against the model.
  std::atomic<Crash> worst_ = Crash::kKill;
  std::unique_ptr<SimFileSystem> files_;
  Workload workload_;
  size_t checked_ = 0;
};

// Makes the workload's sync number `failing` fail. Returns false if there are not that many syncs.
Result<bool> run_with_failed_sync(uint64_t seed, int failing) {
  std::atomic<int> syncs = 0;
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    return syncs++ == failing ? SyncFate::kFails : SyncFate::kWorks;
  };
  auto files = std::make_unique<SimFileSystem>();
  files->set_hooks(hooks);
  std::unique_ptr<SimFileSystem> first_files;
  Workload workload(seed, kMaxSize);

  Status going = workload.open(*files);
  for (int step = 0; going && step < Workload::kRound + 8; ++step) {
    if (step == Workload::kRound) {
      first_files = std::exchange(files, files->after_kill());
      first_files->set_hooks({});
      workload.close();
      files->set_hooks(hooks);
      going = workload.open(*files);
      if (going) going = workload.verify(Crash::kKill);
    }
    if (going) going = workload.step();
  }
  const bool reached = syncs > failing;
  if (!going && (!reached || going.is(Code::kCorrupt))) return Failure(going.error());
  files->set_hooks({});
  workload.flush_all();

  Workload::Expected expected;
  workload.with_expected([&](const Workload::Expected& now) { expected = now; });
  Random random(failing);
  VDISK_TRY(check_recovery(*files->after_kill(), expected, Crash::kKill));
  VDISK_TRY(check_recovery(*files->after_power_cut(random, 50), expected, Crash::kPowerCut));
  workload.close();
  VDISK_TRY(check_recovery(*files, expected, Crash::kKill));
  return reached;
}

TEST_CASE("power cut: the promises hold at every sync of every operation") {
  for (const uint64_t seed : seeds(2)) {
    CAPTURE(seed);
    CrashRun run(seed, "");
    must(run.run(2));
    CHECK(run.checked() > 500);
  }
}

TEST_CASE("power cut: the promises hold whichever sync fails") {
  for (const uint64_t seed : seeds(2)) {
    int failing = 0;
    for (bool reached = true; reached; ++failing) {
      CAPTURE(seed, failing);
      reached = must(run_with_failed_sync(seed, failing));
    }
    CHECK(failing > 100);
  }
}

TEST_CASE("power cut: the test fails with any kind of sync taken out") {
  const std::string taken_out =
      GENERATE(".*/groups/.*", ".*/groups", ".*\\.log", ".*\\.sst", ".*/manifest.new", ".*\\.dbtmp",
               ".*/meta", ".*/vdisk-store.unfinished", ".*/vdisk-store.new", ".*/vdisk-drive.new",
               ".*/drive", "/home/store", "/home", "/");
  CAPTURE(taken_out);
  const Status outcome = CrashRun(1, taken_out).run(2);
  REQUIRE(!outcome);
  CHECK_THAT(outcome.error().message, Catch::StartsWith("crashed at "));
}

// The workload's groups are too small for the paths that a served store's large writes take.
TEST_CASE("power cut: the promises hold around appends past the page cache") {
  constexpr size_t kBlocks = 512;
  node::Options options = small_options();
  options.blockdev.group_records = 1100;
  options.blockdev.checkpoint_records = 2000;
  for (const uint64_t seed : seeds(2)) {
    CAPTURE(seed);
    Random random(seed);
    OneDisk store(kBlocks * kBlockSize, options);
    BlockModel model(kBlocks);
    uint64_t stamp = 0;
    uint64_t cached_reads = 0;
    for (int step = 0; step < 24; ++step) {
      CAPTURE(step);
      std::vector<uint64_t> stamps(step % 4 == 3 ? random.between(1, 3) : random.between(64, 256));
      for (uint64_t& one : stamps) one = ++stamp;
      const uint64_t direct_before = store.files->direct_writes();
      must(model.write(*store.disk, random.between(0, kBlocks - stamps.size()), stamps));
      const bool was_direct = store.files->direct_writes() > direct_before;
      if (step % 11 == 10) must(model.flush(*store.disk));
      if (!was_direct && step % 11 != 10) continue;

      for (const uint64_t percent : {uint64_t{100}, random.between(0, 1) * 99}) {
        BlockModel expected = model;
        if (percent < 100) expected.cut_power();
        const auto files = percent < 100 ? store.files->after_power_cut(random, percent)
                                         : store.files->after_kill();
        const auto node = must(open_node(*files, options));
        must(expected.check(*must(node->disks().access.attach("d"))));
        cached_reads += files->cached_reads();
      }
    }
    CHECK(store.files->direct_writes() >= 3);
    CHECK(cached_reads > 0);
  }
}

}  // namespace
}  // namespace vdisk::test
