// Tests that the background work on open disks costs only what those disks do, and that it keeps
// no disk waiting for another.
#include <future>
#include <list>

#include "tests/support/check.h"
#include "tests/support/process.h"
#include "tests/support/sim_clock.h"
#include "tests/support/sim_cluster.h"
#include "tests/support/store_fixture.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;

struct MaintainedStore {
  explicit MaintainedStore(const std::function<void(blockdev::Options&)>& adjust) {
    node::Options options = small_options();
    options.create = true;
    options.map_cache_bytes = kMiB;
    options.blockdev.group_records = 1024;
    adjust(options.blockdev);
    node = must(node::Node::open(files, clock, kSimStore, options));
  }

  blockdev::Device& add_disk(const std::string& name) {
    must(node->disks().commands.create(name, kMiB));
    return *disks.emplace_back(must(node->disks().access.attach(name)));
  }
  static void write(blockdev::Device& disk, uint64_t blocks) {
    must(disk.write(0, std::string(blocks * kBlockSize, 'x')));
  }
  void tick(unsigned count = 1) {
    while (count-- > 0) node->disks().maintenance.tick();
  }
  vdiskmap::DiskContent content_of(const std::string& name) {
    return must(node->maps().disks.find(name)).content;
  }
  size_t groups() { return must(files.list(std::string(kSimStore) + "/drive/groups")).size(); }

  SimFileSystem files;
  SimClock clock;
  std::unique_ptr<node::Node> node;
  std::list<std::unique_ptr<blockdev::Device>> disks;
};

// Holds up the first `count` syncs of extent groups, until it is opened or destroyed.
class SyncGate {
 public:
  SyncGate(SimFileSystem& files, int count) {
    SimFileSystem::Hooks hooks;
    hooks.before_sync = [count, arrived = arrived_,
                         opened = opened_->get_future().share()](const std::string& path) {
      if (contains(path, "/drive/groups/") && ++*arrived <= count) opened.wait();
      return SyncFate::kWorks;
    };
    files.set_hooks(hooks);
  }

  int arrived() const { return *arrived_; }
  void open() { opened_.reset(); }

 private:
  std::shared_ptr<std::atomic<int>> arrived_ = std::make_shared<std::atomic<int>>(0);
  std::unique_ptr<std::promise<void>> opened_ = std::make_unique<std::promise<void>>();
};

TEST_CASE("maintenance: 500 idle attached disks cost a busy one no visits and no checkpoints") {
  MaintainedStore store([](blockdev::Options& options) {
    options.checkpoint_records = 100;
    options.all_checkpoint_records = 400;
    options.seal_ticks = 20;
  });
  blockdev::Device& busy = store.add_disk("busy");
  const auto count_visits_and_checkpoints = [&] {
    const uint64_t visits = store.node->disks().maintenance.visits();
    int checkpoints = 0;
    for (int round = 0; round < 100; ++round) {
      const vdiskmap::MapRoot before = store.content_of("busy").root;
      store.write(busy, 10);
      store.tick();
      checkpoints += store.content_of("busy").root != before ? 1 : 0;
    }
    return std::pair(store.node->disks().maintenance.visits() - visits, checkpoints);
  };
  const auto alone = count_visits_and_checkpoints();
  CHECK(alone.second == 10);

  for (int i = 0; i < 500; ++i) {
    blockdev::Device& idle = store.add_disk(fmt::format("idle{}", i));
    i % 25 == 0 ? store.write(idle, 1) : must(idle.flush());
  }
  store.tick(40);
  CHECK(count_visits_and_checkpoints() == alone);
}

TEST_CASE("maintenance: a disk may have the backlog that the others leave, or an equal share") {
  blockdev::Options options;
  options.checkpoint_records = 1000;
  options.all_checkpoint_records = 2000;
  blockdev::Backlog::Sums sums;
  std::list<blockdev::Backlog> others;
  for (int i = 0; i < 99; ++i) others.emplace_back(sums, options, 1);
  blockdev::Backlog busy(sums, options, 999);
  CHECK(!busy.is_due());
  for (blockdev::Backlog& other : others) other.add(18);
  CHECK((busy.is_due() && !busy.is_full() && !others.front().is_due()));
  for (blockdev::Backlog& other : others) other.add(21);
  CHECK((busy.is_full() && others.front().is_full()));
  others.clear();
  CHECK(!busy.is_due());
}

TEST_CASE("maintenance: an idle disk gives up its group, but one that trickles soon keeps it") {
  MaintainedStore store([](blockdev::Options& options) { options.seal_ticks = 20; });
  blockdev::Device& disk = store.add_disk("d");
  for (int round = 0; round < 10; ++round) {
    store.write(disk, 1);
    must(disk.flush());
  }
  const std::string folder = std::string(kSimStore) + "/drive/groups";
  const std::string path = folder + "/" + must(store.files.list(folder)).front();
  const auto file_size = [&] { return must(store.files.info(path)).size; };
  CHECK(file_size() > 100 * kBlockSize);
  store.tick(40);
  CHECK(store.content_of("d").journal.empty());
  CHECK(file_size() < 13 * kBlockSize);

  for (int round = 0; round < 50; ++round, store.tick(100)) store.write(disk, 1);
  CHECK(store.groups() == 4);

  store.write(disk, 64);
  store.tick(40);
  CHECK(store.content_of("d").journal.empty());
}

TEST_CASE("maintenance: a disk that is never idle is checkpointed, and soon after a large trim") {
  MaintainedStore store([](blockdev::Options& options) { options.checkpoint_records = 100000; });
  must(store.node->disks().commands.create("d", 32 * kMiB));
  const auto disk = must(store.node->disks().access.attach("d"));
  const auto ticks_until_checkpoint = [&] {
    const vdiskmap::MapRoot before = store.content_of("d").root;
    int ticks = 0;
    for (; ticks < 1000 && store.content_of("d").root == before; ++ticks, store.tick())
      store.write(*disk, 1);
    return ticks;
  };
  store.write(*disk, 4096);
  CHECK(ticks_until_checkpoint() == 601);
  must(disk->zero(0, 32 * kMiB));
  const uint64_t releases = store.node->budget().releases();
  CHECK(ticks_until_checkpoint() == 51);
  CHECK(store.node->budget().releases() > releases);
}

TEST_CASE("maintenance: a checkpoint that is stuck slows only its own disk, and gradually") {
  MaintainedStore store([](blockdev::Options& options) {
    options.checkpoint_records = 40;
    options.checkpoint_threads = 2;
  });
  blockdev::Device& stuck = store.add_disk("stuck");
  blockdev::Device& other = store.add_disk("other");
  store.write(other, 1);
  store.write(stuck, 40);
  SyncGate gate(store.files, 1);
  store.tick();
  wait_until("the checkpoint is stuck", [&] { return gate.arrived() == 1; });

  const auto wait_of_write = [&](blockdev::Device& disk) {
    const Clock::Time began = store.clock.now();
    store.write(disk, 1);
    return store.clock.now() - began;
  };
  store.write(stuck, 20);
  CHECK(wait_of_write(stuck) == 0s);
  const Clock::Duration first = wait_of_write(stuck);
  store.write(stuck, 3);
  const Clock::Duration later = wait_of_write(stuck);
  CHECK((first > 0s && later > first && later < 20ms));

  store.write(other, 40);
  CHECK(wait_of_write(other) == 0s);
  store.tick();
  wait_until("the other disk is checkpointed",
             [&] { return store.content_of("other").root.blocks == 40; });
  CHECK(store.content_of("stuck").root.blocks == 0);
}

TEST_CASE("maintenance: closing all disks works on a few side by side") {
  MaintainedStore store([](blockdev::Options& options) { options.checkpoint_threads = 3; });
  for (int i = 0; i < 8; ++i) store.write(store.add_disk(fmt::format("d{}", i)), 1);
  std::future<Status> closed;
  SyncGate gate(store.files, 8);
  closed =
      std::async(std::launch::async, [&] { return store.node->disks().maintenance.close_all(); });
  wait_until("three disks are being synced", [&] { return gate.arrived() >= 3; });
  CHECK(gate.arrived() == 3);
  gate.open();
  must(closed.get());
  for (int i = 0; i < 8; ++i) CHECK(store.content_of(fmt::format("d{}", i)).journal.empty());
}

TEST_CASE("maintenance: an idle owner finds out that it has been replaced, a few disks a tick") {
  constexpr int kDisks = 20;
  SimCluster world(3);
  const auto flush_all = [&](size_t node) {
    for (int i = 0; i < kDisks; ++i) must(must(world.device(node, fmt::format("d{}", i)))->flush());
  };
  const auto count_open = [&] {
    int open = 0;
    world.disks(0).open.for_each([&](vdiskmap::DiskId, blockdev::Disk&) { ++open; });
    return open;
  };
  for (int i = 0; i < kDisks; ++i)
    must(world.disks(0).commands.create(fmt::format("d{}", i), kMiB));
  flush_all(0);
  world.pass(1min);

  int calls = 0;
  world.on_event = [&](const SimCluster::Event& event) {
    calls += event.to == SimCluster::kMetastore ? 1 : 0;
    return SimCluster::Fate::kArrives;
  };
  for (int tick = 0; tick < 99; ++tick) {
    const int before = calls;
    world.disks(0).maintenance.tick();
    REQUIRE(calls - before <= 2);
  }
  CHECK(calls == kDisks);
  world.on_event = {};

  world.set_silent(0, true);
  world.pass(1min);
  flush_all(1);
  world.set_silent(0, false);
  CHECK(count_open() == kDisks);
  world.disks(0).maintenance.tick();
  world.cluster(0).tick();
  CHECK(count_open() == 0);
}

}  // namespace
}  // namespace vdisk::test
