// The races of docs/internals/gc.md, each forced by stopping one side at the worst moment.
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
namespace {

using metastore::Mutation;
using Refs = std::vector<std::string>;

std::string call_on(std::string_view verb, std::string_view key_prefix) {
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
  bool all_sprung() {
    const MutexLock lock(mutex_);
    return traps_.empty();
  }

  std::vector<Result<std::optional<metastore::Entry>>> read_batch(
      std::span<const std::string> keys) override {
    auto results = real_.read_batch(keys);
    spring("after read " + keys[0].substr(0, metastore::kKeyPrefixSize));
    return results;
  }
  std::vector<Result<metastore::Version>> apply_batch(std::span<const Mutation> batch) override {
    const char* verb = !batch[0].expected ? "create " : (batch[0].value ? "cas " : "remove ");
    spring(verb + batch[0].key.substr(0, metastore::kKeyPrefixSize));
    auto results = real_.apply_batch(batch);
    if (batch[0].key.starts_with(vdiskmap::keys::kDisks) && lose_answer_.exchange(false))
      results[0] = fail(Code::kUnknownOutcome, "lost");
    return results;
  }
  Result<std::vector<metastore::Entry>> scan(std::string_view prefix, std::string_view after,
                                             size_t limit) override {
    spring("scan " + std::string(prefix));
    return real_.scan(prefix, after, limit);
  }
  Status health() override {
    spring("health");
    return real_.health();
  }
  Status reclaim() override { return {}; }

 private:
  Store& real_;
  Mutex mutex_;
  std::map<std::string, std::pair<int, std::function<void()>>> traps_ VDISK_GUARDED_BY(mutex_);
  std::atomic<bool> lose_answer_ = false;
};

// The first thing that an owner asks when it commits, before it pins what it commits.
constexpr const char* kCommitBegins = "health";

struct Race : MetastoreFixture {
  Race() {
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
    blockdev::PassReport report;
    must(collector.run(*must(seams.gc.acquire_lease({}, unpaced)), blockdev::Effort::kThorough, 0,
                       unpaced, report));
  }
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
    CHECK(must(blockdev::SpaceManager(maps, seams, disks, budget, clock, options()).scrub(unpaced))
              .damage.empty());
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
  std::promise<void> resumed;
  std::future<void> collecting;
};

TEST_CASE_METHOD(Race, "race: a root moves from a key not yet scanned to one already scanned") {
  write("d", data);
  must(disks.snapshots.take(Refs{"d@s"}));
  write("d", std::string(data.size(), '\0'));
  meta.before(call_on("scan", vdiskmap::keys::kSnapshots), [&] {
    must(disks.commands.clone("d@s", "clone"));
    must(disks.commands.remove("d@s", false));
  });
  collect();
  check_intact("clone", data);
}

TEST_CASE_METHOD(Race, "race: an export reads a root that no key has any more") {
  write("d", data);
  const auto still = must(disks.access.attach_frozen("d"));
  write("d", std::string(data.size(), '\0'));
  collect();
  CHECK((must(read_whole(*still)) == data));
}

TEST_CASE_METHOD(Race, "race: a checkpoint or import has stored its maps, and not yet committed") {
  const bool importing = GENERATE(false, true);
  const auto draft = must(disks.commands.draft("new"));
  const auto disk = must(disks.access.attach("d"));
  must((importing ? draft->device() : *disk).write(0, data));
  // gc has looked at the journals, and lists what the checkpoint is about to store.
  start_gc_and_stop_before(call_on("scan", vdiskmap::keys::kExtents));
  meta.before(kCommitBegins, [&] { resume_gc(); });
  must(importing ? draft->publish(data.size()) : disks.maintenance.close_all());
  check_intact(importing ? "new" : "d", data);
}

TEST_CASE_METHOD(Race, "race: a group is made, and not yet in a journal") {
  const auto disk = must(disks.access.attach("d"));
  must(disk->flush());
  meta.before(kCommitBegins, [&] { let_gc_run([this] { start_gc(); }); });
  must(disk->write(0, data));
  check_intact("d", data);
}

TEST_CASE_METHOD(Race, "race: a group leaves its journal after the extents were listed") {
  auto disk = must(disks.access.attach("d"));
  must(disk->write(0, data));
  meta.before(call_on("scan", vdiskmap::keys::kMapNodes), [&] { disk.reset(); });
  collect();
  check_intact("d", data);
}

TEST_CASE_METHOD(Race, "race: a checkpoint replaces the map nodes that gc is about to walk") {
  write("d", data);
  meta.before(call_on("after read", vdiskmap::keys::kMapNodes),
              [&] { write("d", data.substr(0, 10).replace(0, 1, "!")); });
  CHECK_NOTHROW(collect());
  check_intact("d", "!" + data.substr(1));
}

TEST_CASE_METHOD(Race, "race: a shrink seems to have failed, and the record shows it done") {
  write("d", data);
  const auto disk = must(disks.access.attach("d"));
  must(disk->flush());
  meta.lose_next_answer();
  CHECK(disks.commands.resize("d", 0, true).is(Code::kUnknownOutcome));
  collect();
  must(disk->flush());  // Puts the old root back.
  check_intact("d", data);
}

struct Twins : Race {
  // "d" has the data, and has been through dedup; "e" has it too, and has not.
  Twins() {
    write("d", data);
    deduplicate();
    must(disks.commands.create("e", data.size()));
    write("e", data);
  }

  // Dedup's mark phase finds the source in use. Then the source's disk is deleted, and gc starts.
  void deduplicate_with_gc_stopped_before(const std::string& call) {
    const auto pace = [&](uint64_t /*bytes*/, bool may_wait) {
      if (may_wait && !collecting.valid()) {
        must(disks.commands.remove("d", false));
        start_gc_and_stop_before(call);
      }
      return Status();
    };
    blockdev::PassReport report;
    must(blockdev::deduplicate(mark, maps, seams.groups, seams.gc, options(), pace, report));
    CHECK(report.deduped == data.size());
  }
};

TEST_CASE_METHOD(Twins, "race: dedup borrows from an extent that gc has condemned") {
  deduplicate_with_gc_stopped_before(call_on("remove", vdiskmap::keys::kExtents));
  resume_gc();
  check_intact("e", data);
}

TEST_CASE_METHOD(Twins,
                 "race: gc lists a lender that dedup has touched, before the loan is stored") {
  meta.before(call_on("cas", vdiskmap::keys::kExtents), [&] { resume_gc(); }, 1);
  deduplicate_with_gc_stopped_before(call_on("scan", vdiskmap::keys::kExtents));
  check_intact("e", data);
}

TEST_CASE_METHOD(Race, "race: readers hold an extent's old place while gc moves it") {
  write("d", data);
  write("d", std::string(data.size() / 2, '\0'));
  const std::string wanted = std::string(data.size() / 2, '\0') + data.substr(data.size() / 2);
  const auto disk = must(disks.access.attach("d"));
  const auto read = [&] { return must(read_whole(*disk)) == wanted; };
  must(disk->flush());
  maps.extents.forget([](GroupId) { return true; });
  start_gc_and_stop_before(call_on("cas", vdiskmap::keys::kExtents));

  SECTION("one is about to put it in the cache") {
    meta.before(call_on("after read", vdiskmap::keys::kExtents), [&] { resume_gc(); });
    CHECK(read());
  }
  SECTION("one takes it from the cache after the move") {
    CHECK(read());
    std::optional<blockdev::ReadGuard> earlier(guards);  // Holds gc at its first wait.
    resume_gc();
    meta.before(call_on("after read", vdiskmap::keys::kGroups),
                [&] { let_gc_run([&] { earlier.reset(); }); });
    CHECK(read());
  }
  check_intact("d", wanted);
}

TEST_CASE_METHOD(Race, "race: gc runs while df is walking a map that has just been deleted") {
  write("d", data);
  must(disks.snapshots.take(Refs{"d@s"}));
  write("d", Random(2).bytes(data.size()));
  meta.before(call_on("after read", vdiskmap::keys::kMapNodes), [&] {
    must(disks.commands.remove("d@s", false));
    collect();
  });
  must(blockdev::SpaceManager(maps, seams, disks, budget, clock, options()).usage("", unpaced));
  CHECK(meta.all_sprung());
}

}  // namespace
}  // namespace vdisk::test
