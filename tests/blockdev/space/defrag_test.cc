// How defragmenting shares its time, what it costs, and how it takes snapshots along.
#include "blockdev/space/defrag.h"

#include "tests/support/check.h"
#include "tests/support/sim_cluster.h"
#include "tests/support/space_oracle.h"
#include "vdiskmap/keys.h"

namespace vdisk::test::defrag {
namespace {

using blockdev::Defragmenter;
using Names = std::vector<std::string>;

constexpr uint64_t kBlocks = 16;  // How many blocks of a window are written.
constexpr uint64_t kBytes = kBlocks * kBlockSize;

node::Options defrag_options() {
  node::Options options = small_options();
  options.map_cache_bytes = kMiB;
  options.blockdev.group_records = 4096;
  options.blockdev.checkpoint_records = 4096;
  options.blockdev.scattered_jumps = 8;
  return options;
}

Status give_way(uint64_t /*bytes*/, bool /*may_wait*/) { return fail(Code::kBusy, "gc's turn"); }

// Writes kBlocks from `offset` on, out of order, and returns their bytes.
std::string scatter(blockdev::Device& disk, uint64_t offset, Random& random) {
  std::string bytes = random.bytes(kBytes);
  for (uint64_t i = 0; i < kBlocks; ++i) {
    const uint64_t at = i * 7 % kBlocks * kBlockSize;
    must(disk.write(offset + at, bytes.substr(at, kBlockSize)));
  }
  return bytes;
}

vdiskmap::MapRoot root_of(vdiskmap::Maps& maps, const std::string& text) {
  const auto found = must(blockdev::find_by_name(maps, must(vdiskmap::Ref::parse(text))));
  return found.snapshot ? found.snapshot->root : found.disk.content.root;
}

size_t runs_in(vdiskmap::Maps& maps, const std::string& ref) {
  size_t runs = 0;
  must(visit_runs(maps.map_nodes, root_of(maps, ref), {}, {UINT32_MAX},
                  [&](const vdiskmap::Run&) { return ++runs > 0; }));
  return runs;
}

struct ScatteredStore : OneDisk {
  explicit ScatteredStore(uint64_t size = 6 * kMiB, node::Options with = defrag_options())
      : OneDisk(size, std::move(with)) {}

  vdiskmap::Maps& maps() const { return node->maps(); }
  blockdev::Disks& disks() const { return node->disks(); }
  void snapshot(const std::string& ref) const { must(disks().snapshots.take(Names{ref})); }
  std::string read(const std::string& ref, uint64_t offset) const {
    return must(read_bytes(*must(disks().access.attach(ref)), offset, kBytes));
  }

  // Each run has a new Defragmenter, and so knows only what is stored.
  blockdev::PassReport defragment(const blockdev::Pace& pace = unpaced) const {
    disks().maintenance.checkpoint_all(blockdev::DiskMaintenance::Seal::kNo);
    blockdev::PassReport report;
    const Status done = Defragmenter(maps(), node->seams(), disks(), node->budget(),
                                     options.blockdev.scattered_jumps)
                            .run(pace, [] { return Status(); }, report);
    CHECK((done || done.is(Code::kBusy)));
    return report;
  }

  uint64_t changed_bytes(const std::string& since, const std::string& ref) const {
    uint64_t bytes = 0;
    must(must(disks().access.changes(since, ref)).visit([&](const blockdev::Range& range) {
      bytes += range.length;
      return Status();
    }));
    return bytes;
  }

  uint64_t live_after_gc() const {
    must(node->space().gc(unpaced));
    must(check_nothing_live_is_reaped(maps(), node->seams()));
    return must(node->usage("", unpaced)).live;
  }

  Status start_receiving_since(const std::string& base) const {
    blockdev::Delta delta = must(disks().access.changes(base, base)).delta;
    delta.name = "next";
    delta.id = {1};
    VDISK_TRY(disks().receiver.receive("d", delta, blockdev::ReceiveMode::kPlain));
    return {};
  }

  Random random{1};
};

TEST_CASE_METHOD(ScatteredStore, "defragmenting: snapshots follow their disk to the new places") {
  const std::string first = scatter(*disk, 0, random);
  scatter(*disk, 4 * kMiB, random);
  snapshot("d@a");
  snapshot("d@twin");
  must(disk->write(4 * kMiB + kBlockSize, random.bytes(kBlockSize)));
  snapshot("d@b");
  const Contents before = must(read_contents(*node));
  const auto attached = must(disks().access.attach("d@a"));
  const vdiskmap::DiskRecord record = must(maps().disks.find("d"));
  const vdiskmap::MapRoot old_root = root_of(maps(), "d@a");

  CHECK(defragment().defragmented == 2 * kBytes);
  CHECK((must(read_contents(*node)) == before));
  CHECK(runs_in(maps(), "d@a") == 4);
  CHECK(root_of(maps(), "d@twin") == root_of(maps(), "d@a"));
  CHECK(root_of(maps(), "d@b") == root_of(maps(), "d"));
  CHECK(changed_bytes("d@a", "d@b") == kBlockSize);
  CHECK(changed_bytes("d@a", "d") == kBlockSize);

  const vdiskmap::SnapshotRecord moved = must(maps().snapshots.find(record.id, "a"));
  CHECK(moved.newest_data == record.content.generation);
  CHECK(!moved.branch);
  size_t drops = 0;
  must(maps().dropped.for_each([&](const vdiskmap::DroppedRoot& dropped) {
    drops += dropped.snapshot == "a" && dropped.root == old_root ? 1 : 0;
    return Status();
  }));
  CHECK(drops == 1);

  must(node->space().gc(unpaced));
  CHECK((must(read_bytes(*attached, 0, kBytes)) == first));
  CHECK(defragment().defragmented == 0);
}

TEST_CASE_METHOD(ScatteredStore,
                 "defragmenting: a snapshot then takes few reads and no more space") {
  const std::string data = scatter(*disk, 0, random);
  snapshot("d@s");
  const auto count_reads = [&] {
    size_t reads = 0;
    CHECK((read("d@s", 0) == data));  // This opens the groups.
    SimFileSystem::Hooks hooks;
    hooks.before_read = [&](const std::string& path, uint64_t, size_t) {
      reads += contains(path, "/groups/") ? 1 : 0;
      return true;
    };
    files->set_hooks(hooks);
    CHECK((read("d@s", 0) == data));
    files->set_hooks({});
    return reads;
  };
  CHECK(count_reads() > 2);
  CHECK(live_after_gc() == kBytes);
  CHECK(count_reads() == 1);
  CHECK(live_after_gc() == kBytes);
}

TEST_CASE_METHOD(ScatteredStore, "defragmenting: a power cut at any sync changes no content") {
  scatter(*disk, 0, random);
  snapshot("d@a");
  must(disk->write(0, random.bytes(kBlockSize)));
  snapshot("d@b");
  const Names refs{"d", "d@a", "d@b"};
  std::map<std::string, std::string> before;
  for (const std::string& ref : refs) before[ref] = read(ref, 0);
  disk.reset();

  std::vector<std::unique_ptr<SimFileSystem>> cuts;
  Mutex mutex;
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [&](const std::string&) {
    const MutexLock lock(mutex);
    for (const uint64_t percent : {0, 60}) cuts.push_back(files->after_power_cut(random, percent));
    return SyncFate::kWorks;
  };
  files->set_hooks(hooks);
  REQUIRE(defragment().defragmented == kBytes);
  files->set_hooks({});

  size_t left_behind = 0;
  for (size_t i = 0; i < cuts.size(); ++i) {
    CAPTURE(i);
    restart_on(std::move(cuts[i]));
    auto model = before;
    for (const std::string& ref : refs) CHECK((read(ref, 0) == model[ref]));
    disk.reset();
    left_behind += changed_bytes("d@b", "d") > 0 ? 1 : 0;
    CHECK(start_receiving_since("d@b"));

    // A client overwrites a block before the job is finished. The snapshots must not get that.
    const std::string block = random.bytes(kBlockSize);
    must(must(disks().access.attach("d"))->write(kBytes - kBlockSize, block));
    model["d"].replace(kBytes - kBlockSize, kBlockSize, block);
    CHECK(start_receiving_since("d@b").is(Code::kRefused));
    CHECK(defragment().skipped.empty());
    CHECK(runs_in(maps(), "d@b") <= 4);
    CHECK(changed_bytes("d@a", "d@b") == kBlockSize);
    CHECK(changed_bytes("d@b", "d") == kBlockSize);
    CHECK(live_after_gc() == kBytes + 2 * kBlockSize);
    for (const std::string& ref : refs) CHECK((read(ref, 0) == model[ref]));
  }
  CHECK(left_behind > 0);
}

TEST_CASE("defragmenting: seeded histories agree with a model, and leave gc's figures right") {
  const uint64_t seed = GENERATE(from_range(seeds(6)));
  CAPTURE(seed);
  ScatteredStore store;
  store.disk.reset();
  Random& random = store.random = Random(seed);
  blockdev::Disks& disks = store.disks();
  const std::array<uint64_t, 3> windows{0, kMiB, 4 * kMiB};
  std::map<std::string, std::array<std::string, 3>> model;
  model["d"].fill(std::string(kBytes, '\0'));
  uint64_t defragmented = 0;
  for (int step = 0; step < 80; ++step) {
    const std::string ref = random.pick(model).first;
    const std::string name = ref.substr(0, ref.find('@'));
    const size_t window = random.between(0, 2);
    const uint64_t choice = random.between(0, 19);
    if (choice < 5) {
      model[name][window] = scatter(*must(disks.access.attach(name)), windows[window], random);
    } else if (choice < 8) {
      const uint64_t at = random.between(0, kBlocks - 1) * kBlockSize;
      const std::string block = random.bytes(kBlockSize);
      must(must(disks.access.attach(name))->write(windows[window] + at, block));
      model[name][window].replace(at, kBlockSize, block);
    } else if (choice < 12) {
      store.snapshot(fmt::format("{}@{}", name, step));
      model[fmt::format("{}@{}", name, step)] = model[name];
    } else if (choice == 12) {
      must(disks.commands.clone(ref, fmt::format("c{}", step)));
      model[fmt::format("c{}", step)] = model[ref];
    } else if (choice == 13 && ref != name) {
      must(disks.commands.rollback(ref));
      model[name] = model[ref];
    } else if (choice < 16 && ref != name) {
      must(disks.commands.remove(ref, false));
      model.erase(ref);
    } else if (choice < 19) {
      defragmented += store.defragment(random.percent(50) ? give_way : unpaced).defragmented;
    } else {
      store.live_after_gc();
    }
  }
  CHECK(defragmented > 0);
  store.live_after_gc();
  must(check_nothing_dead_stays(store.maps(), store.node->seams()));
  for (const auto& [ref, bytes] : model) {
    for (size_t i = 0; i < windows.size(); ++i) CHECK((store.read(ref, windows[i]) == bytes[i]));
  }
}

TEST_CASE("defragmenting: in format 1, what a snapshot shares waits until that is deleted") {
  node::Options options = defrag_options();
  options.create_format = vdiskmap::Format::kVersion1;
  ScatteredStore store(6 * kMiB, options);
  scatter(*store.disk, 0, store.random);
  store.snapshot("d@s");
  scatter(*store.disk, kMiB, store.random);
  const vdiskmap::MapRoot root = root_of(store.maps(), "d@s");
  CHECK(store.defragment().defragmented == kBytes);
  CHECK(store.defragment().defragmented == 0);
  CHECK(root_of(store.maps(), "d@s") == root);
  must(store.disks().commands.remove("d@s", false));
  CHECK(store.defragment().defragmented == kBytes);
}

TEST_CASE_METHOD(ScatteredStore, "defragmenting: leaves what a clone or dedup shares") {
  const std::string data = scatter(*disk, 0, random);
  snapshot("d@s");
  SECTION("a clone, until its own clone is deleted too") {
    must(disks().commands.clone("d@s", "child"));
    must(disks().commands.clone("child", "grandchild"));
    must(disks().commands.remove("child", false));
    CHECK(defragment().defragmented == 0);
    must(disks().commands.remove("grandchild", false));
    CHECK(defragment().defragmented == kBytes);
  }
  SECTION("a source of dedup") {
    auto [id, stored] = *must(maps().extents.list({}, 1)).begin();
    stored.use.is_source = true;
    must(maps().store.apply(vdiskmap::ExtentMap::replacement(id, stored)));
    CHECK(defragment().defragmented == 0);
  }
  SECTION("a read-only disk") {
    disk.reset();
    must(disks().settings.set("d", {.read_only = true}));
    CHECK(defragment().defragmented == 0);
  }
  CHECK((read("d@s", 0) == data));
}

TEST_CASE_METHOD(ScatteredStore,
                 "defragmenting: heeds a snapshot's clone that is made in the run") {
  scatter(*disk, 0, random);
  must(disks().commands.create("later", kMiB));
  scatter(*must(disks().access.attach("later")), 0, random);
  snapshot("later@s");
  // The clone is made after the turn of "d", and leaves its source's record as it was.
  const auto clone_once = [&](uint64_t, bool) {
    return maps().disks.find("c") ? Status() : disks().commands.clone("later@s", "c");
  };
  CHECK(defragment(clone_once).defragmented == kBytes);
  CHECK(runs_in(maps(), "later") == kBlocks);
}

TEST_CASE("defragmenting: disks take turns and advance, although every run is interrupted") {
  constexpr uint64_t kWindows = 34;  // It takes two steps.
  ScatteredStore store(64 * kMiB);
  must(store.disks().commands.create("quiet", 64 * kMiB));
  for (uint64_t window = 0; window < kWindows; ++window)
    scatter(*must(store.disks().access.attach("quiet")), window * kMiB, store.random);

  for (int runs = 0; runs < 4; ++runs) {
    scatter(*store.disk, 0, store.random);
    CHECK(store.defragment(give_way).defragmented > 0);
    store.restart_on(store.files->after_kill());
  }
  CHECK(runs_in(store.maps(), "quiet") <= kWindows + 2);

  const std::string tasks = std::string(vdiskmap::keys::kProgress) + "defrag";
  CHECK(store.count_keys(tasks) == 2);
  must(store.disks().commands.remove("quiet", false));
  store.defragment();
  CHECK(store.count_keys(tasks) == 1);
}

TEST_CASE_METHOD(ScatteredStore, "defragmenting: goes on past a damaged window") {
  scatter(*disk, 0, random);
  const std::string data = scatter(*disk, kMiB, random);
  snapshot("d@s");
  flip_byte(*files, group_paths().back(), extentstore::offset_of({0}) + 100);
  const blockdev::PassReport report = defragment();
  CHECK(report.defragmented == kBytes);
  CHECK(report.skipped.size() == 1);
  CHECK((read("d@s", kMiB) == data));
}

struct ScatteredCluster {
  ScatteredCluster() {
    must(world.maps(0).format.advance(vdiskmap::Format::kVersion2));
    must(world.disks(0).commands.create("d", 64 * kGiB));
  }

  Defragmenter defragmenter(size_t node) {
    return {world.maps(node), world.cluster(node).seams(), world.disks(node), world.budget(node),
            world.options.scattered_jumps};
  }
  static uint64_t run(Defragmenter& defragmenter) {
    blockdev::PassReport report;
    must(defragmenter.run(unpaced, [] { return Status(); }, report));
    return report.defragmented;
  }
  uint64_t run_on(size_t node) {
    Defragmenter fresh = defragmenter(node);
    return run(fresh);
  }
  std::string scatter_on(size_t node, const std::string& ref, uint64_t offset) {
    std::string bytes = scatter(*must(world.device(node, ref)), offset, random);
    world.disks(node).open.checkpoint_all(false);
    return bytes;
  }
  size_t count_events(const std::function<void()>& work) {
    size_t events = 0;
    world.on_event = [&](const SimCluster::Event&) { return ++events, CallFate::kArrives; };
    work();
    world.on_event = {};
    return events;
  }

  SimCluster world{3, 1, defrag_options().blockdev};
  Random random{1};
};

TEST_CASE_METHOD(ScatteredCluster, "defragmenting: costs what has changed") {
  for (uint64_t leaf = 0; leaf < 200; ++leaf)
    must(must(world.device(0, "d"))->write(leaf * 4 * kMiB, random.bytes(kBlockSize)));
  world.detach_all();
  for (int i = 0; i < 30; ++i) must(world.disks(0).commands.clone("d", fmt::format("c{}", i)));
  must(world.disks(0).commands.create("e", kGiB));
  for (uint64_t leaf = 0; leaf < 200; ++leaf)
    must(must(world.device(0, "e"))->write(leaf * 4 * kMiB, random.bytes(kBlockSize)));
  world.detach_all();
  const vdiskmap::Epoch epoch = must(world.maps(0).disks.find("e")).epoch;

  // Node 1 has none of the map nodes in its cache.
  Defragmenter lasting = defragmenter(1);
  CHECK(count_events([&] { run(lasting); }) > 200);
  run(lasting);
  CHECK(count_events([&] { run(lasting); }) <= 4);
  CHECK(must(world.maps(0).disks.find("e")).epoch == epoch);

  must(must(world.device(0, "e"))->write(0, random.bytes(kBlockSize)));
  world.detach_all();
  CHECK(count_events([&] { run(lasting); }) < 20);
}

TEST_CASE_METHOD(ScatteredCluster, "defragmenting: each node does the disks that it has open") {
  // Node 1 reserves ids now, and so later has lower ones than node 0.
  must(world.maps(1).ids.next_range(1000));
  must(world.maps(1).ids.skip_to(1));
  must(world.maps(0).ids.skip_to(1000000));
  scatter_on(0, "d", 0);
  const vdiskmap::Epoch epoch = must(world.maps(0).disks.find("d")).epoch;
  CHECK(run_on(1) == 0);
  CHECK(must(world.maps(0).disks.find("d")).epoch == epoch);
  CHECK(run_on(0) == kBytes);

  // The disk goes to node 1 and comes back before anybody looks at it.
  world.detach_all();
  scatter_on(1, "d", 8 * kGiB);
  world.detach_all();
  scatter_on(0, "d", 16 * kGiB);
  world.detach_all();

  CHECK(run_on(2) == 2 * kBytes);
}

TEST_CASE_METHOD(ScatteredCluster,
                 "defragmenting: gc keeps a new root that a snapshot has yet to get") {
  const std::string data = scatter_on(0, "d", 0);
  for (const std::string ref : {"d@a", "d@b"}) must(world.disks(0).snapshots.take(Names{ref}));
  must(must(world.device(0, "d"))->write(0, random.bytes(kBlockSize)));
  world.disks(0).open.checkpoint_all(false);
  const vdiskmap::DiskId id = must(world.maps(1).disks.find("d")).id;

  // The snapshot "b" loses its first CAS. Before its second, "a" is deleted with their new root.
  int swaps = 0;
  world.on_event = [&](const SimCluster::Event& event) {
    if (event.from != 0 || !event.changed_key.starts_with(vdiskmap::keys::kSnapshots))
      return CallFate::kArrives;
    if (++swaps == 1) must(world.maps(1).snapshots.mark_copied(id, "b"));
    if (swaps == 2) {
      const vdiskmap::MapRoot root = root_of(world.maps(1), "d@a");
      must(world.maps(1).snapshots.remove(id, "a"));
      // gc cannot run here, since it would wait for this very thread's ReadGuard.
      const auto pins = blockdev::PinWatch(world.cluster(0).seams().gc.guards()).take_pinned();
      CHECK(std::ranges::count(pins, root, &blockdev::PinnedContent::root) > 0);
    }
    return CallFate::kArrives;
  };
  CHECK(run_on(0) == kBytes);
  world.on_event = {};
  CHECK(swaps >= 2);
  must(world.space(1).gc(unpaced));
  CHECK((must(read_bytes(*must(world.device(2, "d@b")), 0, kBytes)) == data));
  CHECK(runs_in(world.maps(2), "d@b") == 2);
  CHECK(must(world.space(2).scrub(unpaced)).damage.empty());
}

TEST_CASE("defragmenting: a snapshot may be deleted or changed at any point") {
  size_t interruptions = 0;
  for (size_t step = 0; step == interruptions; ++step) {
    CAPTURE(step);
    ScatteredCluster cluster;
    SimCluster& world = cluster.world;
    const std::string data = cluster.scatter_on(0, "d", 0);
    for (const std::string ref : {"d@a", "d@b"}) must(world.disks(0).snapshots.take(Names{ref}));
    must(must(world.device(0, "d"))->write(0, cluster.random.bytes(kBlockSize)));
    world.disks(0).open.checkpoint_all(false);

    size_t changes = 0;
    world.on_event = [&](const SimCluster::Event& event) {
      if (event.from == 0 && !event.changed_key.empty() && changes++ == step) {
        ++interruptions;
        const vdiskmap::DiskId id = must(world.maps(1).disks.find("d")).id;
        must(world.maps(1).snapshots.remove(id, "a"));
        must(world.maps(1).snapshots.mark_copied(id, "b"));
      }
      return CallFate::kArrives;
    };
    CHECK(cluster.run_on(0) == kBytes);
    world.on_event = {};
    CHECK(world.disks(2).reports.stat("d@a").has_value() == (interruptions == step));
    CHECK(runs_in(world.maps(2), "d@b") == 2);
    must(world.space(1).gc(unpaced));
    CHECK((must(read_bytes(*must(world.device(2, "d@b")), 0, kBytes)) == data));
    CHECK(must(world.space(1).usage("", unpaced)).live == kBytes + kBlockSize);
    must(check_nothing_dead_stays(world.maps(1), world.cluster(1).seams()));
  }
  CHECK(interruptions > 5);
}

}  // namespace
}  // namespace vdisk::test::defrag
