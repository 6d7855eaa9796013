// A store whose metastore can stop one side of a race at the worst moment, and counts what is read.
#pragma once

#include <future>

#include "blockdev/catalog/single_machine.h"
#include "blockdev/space/dedup.h"
#include "blockdev/space/space_manager.h"
#include "tests/support/check.h"
#include "tests/support/metastore_fixture.h"
#include "tests/support/process.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test {

inline std::string call_on(std::string_view verb, std::string_view key_prefix) {
  return fmt::format("{} {}", verb, key_prefix);
}

// Runs an action once, at the next call of a given kind: "health", or else "scan", "after read",
// "create", "cas" or "remove" with a key's prefix, as call_on() writes it.
class Interposer final : public metastore::Store {
 public:
  explicit Interposer(Store& real) : real_(real) {}

  void before(const std::string& call, std::function<void()> action, int skipped = 0) {
    const MutexLock lock(mutex_);
    traps_[call] = {skipped, std::move(action)};
  }
  // The next change of a disk's record is stored, and reported as unknown.
  void lose_next_answer() { lose_answer_ = true; }
  void spring(const std::string& call) {
    MutexLock lock(mutex_);
    const auto trap = traps_.find(call);
    if (trap == traps_.end() || trap->second.first-- > 0) return;
    const auto action = std::move(traps_.extract(trap).mapped().second);
    lock.unlock();
    action();
  }
  // How many keys with that prefix have been read or scanned.
  size_t keys_read(std::string_view prefix) {
    const MutexLock lock(mutex_);
    return keys_read_[prefix[0]];
  }

  bool all_sprung() {
    const MutexLock lock(mutex_);
    return traps_.empty();
  }

  std::vector<Result<std::optional<metastore::Entry>>> read_batch(
      std::span<const std::string> keys) override {
    auto results = real_.read_batch(keys);
    count(keys[0], keys.size());
    spring("after read " + keys[0].substr(0, metastore::kKeyPrefixSize));
    return results;
  }
  std::vector<Result<metastore::Version>> apply_batch(
      std::span<const metastore::Mutation> batch) override {
    const char* verb = !batch[0].expected ? "create " : (batch[0].value ? "cas " : "remove ");
    spring(verb + batch[0].key.substr(0, metastore::kKeyPrefixSize));
    auto results = real_.apply_batch(batch);
    if (batch[0].key.starts_with(vdiskmap::keys::kDisks) && lose_answer_.exchange(false))
      results[0] = fail(Code::kUnknownOutcome, "lost");
    return results;
  }
  Result<std::vector<metastore::Entry>> scan(std::string_view prefix, std::string_view after,
                                             size_t limit) override {
    spring(call_on("scan", prefix.substr(0, metastore::kKeyPrefixSize)));
    auto entries = real_.scan(prefix, after, limit);
    if (entries) count(prefix, entries->size());
    return entries;
  }
  Status health() override {
    spring("health");
    return real_.health();
  }
  Status reclaim() override { return {}; }

 private:
  void count(std::string_view key, size_t keys) {
    const MutexLock lock(mutex_);
    keys_read_[key[0]] += keys;
  }

  Store& real_;
  Mutex mutex_;
  std::map<std::string, std::pair<int, std::function<void()>>> traps_ VDISK_GUARDED_BY(mutex_);
  std::map<char, size_t> keys_read_ VDISK_GUARDED_BY(mutex_);
  std::atomic<bool> lose_answer_ = false;
};

// The first thing that an owner asks when it commits, before it pins what it commits.
inline constexpr const char* kCommitBegins = "health";

struct Race : MetastoreFixture {
  explicit Race(vdiskmap::Format format = vdiskmap::Format::kVersion1) {
    must(maps.format.advance(format));
    must(extentstore::Drive::format(files, "/drive", {{1}, {1}, {1}}));
    drives.add(std::make_unique<extentstore::Drive>(files, "/drive",
                                                    extentstore::DriveIdentity{{1}, {1}, {1}}));
    must(disks.commands.create("d", data.size()));
  }
  ~Race() { files.set_hooks({}); }

  static blockdev::Options options() {
    blockdev::Options one_file_open;
    one_file_open.open_groups = 0;
    return one_file_open;
  }

  // Runs gc without the checkpoints that a whole pass starts with, which would wait for the other
  // side of the race.
  void collect() {
    if (must(maps.format.get()) == vdiskmap::Format::kVersion2)
      return must(run_round(reclaimer, maps));
    blockdev::PassReport report;
    must(collector.run(*must(seams.gc.acquire_lease({}, unpaced)), blockdev::Effort::kThorough, 0,
                       unpaced, report));
  }
  Status run_round(blockdev::Reclaimer& with, vdiskmap::Maps& on) {
    blockdev::PassReport report;
    const blockdev::Pace pace = unpaced;
    const auto lease = must(seams.gc.acquire_lease({}, pace));
    VDISK_TRY(with.run_round(
        {on, seams.groups, seams.gc, budget, *lease, blockdev::Effort::kThorough, pace, report},
        {}));
    return {};
  }

  blockdev::SpaceManager space() { return {maps, seams, disks, budget, clock, options()}; }

  void deduplicate() {
    blockdev::PassReport report;
    must(blockdev::deduplicate(mark, maps, seams.groups, seams.gc, options(), unpaced, report));
  }

  // Called while the other side has its ReadGuard. It calls `release_gc`, and returns once gc has
  // either ended or begun to wait for that guard.
  void let_gc_run(const std::function<void()>& release_gc) {
    const uint64_t waits = guards.waits();
    release_gc();
    wait_until("gc ends or waits", [&] {
      return guards.waits() > waits ||
             collecting.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
    });
  }
  void start_gc() {
    collecting = std::async(std::launch::async, [this] { collect(); });
  }

  // Starts gc, and holds it before that call of the metastore until resume_gc().
  void start_gc_and_stop_before(const std::string& call) {
    std::promise<void> stopped;
    meta.before(call, [this, &stopped] {
      stopped.set_value();
      resumed.get_future().wait();
    });
    auto has_stopped = stopped.get_future();
    start_gc();
    has_stopped.wait();
  }
  void resume_gc() {
    let_gc_run([this] { resumed.set_value(); });
  }

  void write(const std::string& name, const std::string& bytes) {
    must(must(disks.access.attach(name))->write(0, bytes));
  }

  // Runs one more gc, and then checks the data by reading it and by a scrub, which bypasses the
  // caches.
  void check_intact(const std::string& ref, const std::string& bytes) {
    if (collecting.valid()) collecting.get();
    CHECK(meta.all_sprung());
    collect();
    const auto read = read_bytes(*must(disks.access.attach(ref)), 0, bytes.size());
    CHECK((must(read) == bytes));
    CHECK(must(space().scrub(unpaced)).damage.empty());
  }

  const std::string data = Random(1).bytes(16 * kBlockSize);
  Interposer meta{*store};
  vdiskmap::Maps maps{meta, kMiB};
  extentstore::Drives drives;
  const Clock& clock = Clock::system();
  blockdev::SingleMachine machine{maps,
                                  drives,
                                  {1},
                                  std::make_shared<blockdev::FailedSyncFiles>(
                                      files, maps.groups, StoreId{1}, std::vector<std::string>()),
                                  clock,
                                  options()};
  const blockdev::Seams seams = machine.seams();
  blockdev::GuardRegistry& guards = seams.gc.guards();
  blockdev::GarbageBudget budget{clock, 0};
  blockdev::Disks disks{maps, seams, budget, clock, [](std::string_view) {}, options()};
  const blockdev::MarkPhase mark{maps, seams.groups, seams.gc, options().pass_memory_bytes};
  const blockdev::GarbageCollector collector{mark,     maps,   seams.groups,
                                             seams.gc, budget, options().garbage_slack};
  blockdev::Reclaimer reclaimer{maps, seams.groups, seams.gc, budget, options()};
  std::promise<void> resumed;
  std::future<void> collecting;
};

}  // namespace vdisk::test
