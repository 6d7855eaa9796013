// Chosen failures of a cluster's data path.
#include <future>

#include "blockdev/cluster/calls.h"
#include "blockdev/cluster/placement.h"
#include "extentstore/group_format.h"
#include "tests/support/block_model.h"
#include "tests/support/process.h"
#include "tests/support/sim_cluster.h"

namespace vdisk::test {
namespace {

using namespace std::chrono_literals;
using blockdev::calls::Verb;
using Fate = SimCluster::Fate;
using Loss = SimCluster::Loss;

constexpr size_t kBlocks = 64;

// A disk "d" in a simulated cluster.
struct Scene {
  explicit Scene(size_t nodes = 3, uint64_t seed = 1) : world(nodes, seed) {
    must(world.disks(0).create("d", kBlocks * kBlockSize));
  }

  blockdev::Device& at(size_t node, const std::string& ref = "d") {
    return *must(world.device(node, ref));
  }
  Status write(size_t node, size_t first, size_t count) {
    std::vector<uint64_t> stamps(count);
    for (uint64_t& stamp : stamps) stamp = ++last_stamp;
    return model.write(*VDISK_TRY(world.device(node, "d")), first, stamps);
  }
  void check_everywhere() {
    world.detach_all();
    for (size_t node = 0; node < world.size(); ++node) {
      if (world.is_struck(node)) continue;
      must(model.check(at(node)));
      world.detach_all();
    }
  }
  size_t copies_on(size_t node) {
    return std::ranges::count_if(world.groups(), [&](const auto& group) {
      return blockdev::replica_on(SimCluster::id_of(node), group.second.replicas) != nullptr;
    });
  }

  // Has `meddle` run at the `step`th event of node 0's from now on, while that node is cut off, as
  // if it were paused. Returns a flag that says whether it has.
  std::shared_ptr<bool> pause_at(int step, const std::function<void()>& meddle) {
    auto has_run = std::make_shared<bool>();
    world.on_event = [=, this](const SimCluster::Event& event) mutable {
      if (event.from != 0 || step-- != 0) return Fate::kArrives;
      *has_run = true;
      world.set_silent(0, true);
      world.pass(world.options.absence + 1s);
      meddle();
      world.set_silent(0, false);
      return Fate::kArrives;
    };
    return has_run;
  }

  SimCluster world;
  BlockModel model{kBlocks};
  uint64_t last_stamp = 0;
};

TEST_CASE("cluster data: a group is sealed at its longest copy, and the others are made as long") {
  for (const uint64_t seed : seeds(12)) {
    Scene scene(3, seed);
    must(scene.write(0, 0, 4));
    must(scene.model.flush(scene.at(0)));
    must(scene.write(0, 4, 12));
    const size_t rebooted = 1 + seed % 2;
    scene.world.strike(rebooted, Loss::kPower);
    scene.world.restart(rebooted);
    scene.world.strike(0, Loss::kDrive);
    must(scene.model.check(scene.at(rebooted)));
    scene.world.detach_all();

    // Only the copy that had been short is left.
    scene.world.strike(3 - rebooted, Loss::kProcess);
    must(scene.model.check(scene.at(rebooted)));
  }
}

TEST_CASE("cluster data: a copy that may be short is not taken alone while another may come back") {
  Scene scene;
  must(scene.write(0, 0, 12));
  scene.world.strike(1, Loss::kPower);
  scene.world.restart(1);
  scene.world.add();
  scene.world.strike(0, Loss::kProcess);
  scene.world.set_silent(2, true);
  CHECK(scene.model.check(scene.at(1)).is(Code::kIo));
  scene.world.set_silent(2, false);
  must(scene.model.check(scene.at(1)));
}

TEST_CASE("cluster data: nothing is acknowledged on one copy") {
  Scene scene;
  must(scene.write(0, 0, 4));
  scene.world.strike(1, Loss::kProcess);
  must(scene.write(0, 4, 4));
  scene.world.strike(2, Loss::kProcess);
  CHECK(scene.write(0, 8, 4).is(Code::kIo));
  CHECK(scene.write(0, 12, 4).is(Code::kIo));
  scene.world.restart(1);
  must(scene.write(0, 16, 4));
  scene.world.restart(2);
  scene.world.strike(0, Loss::kDrive);
  scene.check_everywhere();
}

TEST_CASE("cluster data: a flush makes every copy durable") {
  const size_t spared = GENERATE(0, 1, 2);
  for (const uint64_t seed : seeds(4)) {
    CAPTURE(spared, seed);
    Scene scene(3, seed);
    must(scene.write(0, 0, 12));
    must(scene.model.flush(scene.at(0)));
    for (size_t node = 0; node < 3; ++node)
      scene.world.strike(node, node == spared ? Loss::kPower : Loss::kDrive);
    for (size_t node = 0; node < 3; ++node) scene.world.restart(node);
    must(scene.model.check(scene.at(spared)));
  }
}

TEST_CASE("cluster data: an owner that is replaced at any step of its work changes nothing more") {
  const auto work = GENERATE(as<std::string>(), "write", "checkpoint", "snapshot");
  for (int step = 0;; ++step) {
    CAPTURE(work, step);
    Scene scene;
    must(scene.write(0, 0, 18));
    const auto has_run = scene.pause_at(step, [&] { must(scene.write(1, 0, 30)); });
    if (work == "write") best_effort(scene.write(0, 32, 30));
    if (work == "checkpoint") scene.world.disks(0).open_disks().checkpoint_all(true);
    if (work == "snapshot")
      best_effort(scene.world.disks(0).snapshot(std::vector<std::string>{"d@s"}));
    scene.world.on_event = {};
    if (!*has_run) {
      CHECK(step > 5);
      break;
    }
    CHECK(scene.model.check(scene.at(0)).is(Code::kFenced));
    CHECK(scene.write(0, 63, 1).is(Code::kFenced));
    scene.check_everywhere();
    must(scene.world.space(2).gc(unpaced));
    CHECK(must(scene.world.space(2).scrub(unpaced)).damage.empty());
  }
}

TEST_CASE("cluster data: an owner that is only cut off serves nothing stale") {
  Scene scene;
  must(scene.write(0, 0, 4));
  scene.world.set_silent(0, true);
  scene.world.pass(3s);
  // Its last word with the metastore comes just before it is replaced.
  scene.world.on_event = [&, done = false](const SimCluster::Event& event) mutable {
    if (event.from == 1 && event.verb == static_cast<int>(Verb::kReport) &&
        !std::exchange(done, true)) {
      scene.world.set_silent(0, false);
      must(scene.model.check(scene.at(0)));
      scene.world.set_silent(0, true);
      scene.world.backdate_silence(0, 3s);
    }
    return Fate::kArrives;
  };
  must(scene.write(1, 0, 4));
  CHECK(scene.model.check(scene.at(0)).is(Code::kIo));
}

TEST_CASE("cluster data: gc loses nothing to a node that is cut off at any step of its work") {
  const auto work =
      GENERATE(as<std::string>(), "checkpoint", "snapshot", "clone", "rollback", "gc", "dedup");
  for (int step = 0;; ++step) {
    CAPTURE(work, step);
    Scene scene;
    blockdev::Disks& disks = scene.world.disks(0);
    must(scene.write(0, 0, 40));
    must(disks.snapshot(std::vector<std::string>{"d@old"}));
    const BlockModel old = scene.model;
    must(disks.create("twin", kBlocks * kBlockSize));
    BlockModel twin(kBlocks);
    must(twin.write(scene.at(0, "twin"), 0, {1, 2, 3, 4, 5, 6, 7, 8}));
    must(scene.write(0, 0, 18));
    scene.world.detach(0, "twin");
    if (work == "rollback") scene.world.detach(0, "d");

    const auto has_run = scene.pause_at(step, [&] {
      // What it has read goes out of use.
      if (work != "checkpoint") best_effort(scene.world.disks(1).remove("d@old", false));
      if (work == "snapshot") must(scene.write(1, 0, 40));
      scene.world.detach(1, "d");
      const auto collected = scene.world.space(1).gc(unpaced);

      if (!collected.is(Code::kRefused)) must(Result(collected));
    });
    const BlockModel before = scene.model;
    Status done;
    if (work == "checkpoint") disks.open_disks().checkpoint_all(false);
    if (work == "snapshot") done = disks.snapshot(std::vector<std::string>{"d@new"});
    if (work == "clone") done = disks.clone("d@old", "copy");
    if (work == "rollback") done = disks.rollback("d@old");
    if (work == "gc") best_effort(scene.world.space(0).gc(unpaced));
    if (work == "dedup") best_effort(scene.world.space(0).dedup(unpaced));
    scene.world.on_event = {};
    if (!*has_run) break;

    scene.world.detach_all();
    if (work == "rollback" && done) scene.model = old;
    if (work == "clone" && done) must(old.check(scene.at(2, "copy")));
    if (work == "snapshot" && done && !before.check(scene.at(2, "d@new")))
      must(scene.model.check(scene.at(2, "d@new")));
    must(twin.check(scene.at(2, "twin")));
    scene.check_everywhere();
    CHECK(must(scene.world.space(2).scrub(unpaced)).damage.empty());
    if (work == "gc" || work == "dedup") step += step % 3;
  }
}

TEST_CASE("cluster data: gc goes on without a node that has long been dead, which then sweeps") {
  Scene scene;
  must(scene.write(0, 0, 40));
  scene.world.strike(0, Loss::kProcess);
  scene.world.pass(2s);
  CHECK(scene.world.space(1).keep_up(unpaced).is(Code::kBusy));
  must(scene.world.disks(1).remove("d", false));
  must(scene.world.space(1).gc(unpaced));
  CHECK(scene.world.groups().empty());
  scene.world.restart(0);
  CHECK(!must(scene.world.files(0).list("/drive/groups")).empty());
  scene.world.heal();
  CHECK(must(scene.world.files(0).list("/drive/groups")).empty());
}

TEST_CASE("cluster data: gc fences an owner that it cannot ask, even if it fails to take over") {
  int passes = 0;
  for (int lost = 0; lost < 16; ++lost) {
    CAPTURE(lost);
    Scene scene;
    must(scene.write(0, 0, 8));
    scene.world.disks(0).open_disks().checkpoint_all(true);
    scene.world.set_silent(0, true);
    scene.world.pass(scene.world.options.absence + 1s);
    scene.world.on_event = [left = lost](const SimCluster::Event& event) mutable {
      return event.to == SimCluster::kMetastore && left-- == 0 ? Fate::kRequestLost
                                                               : Fate::kArrives;
    };
    if (!scene.world.space(1).keep_up(unpaced)) continue;
    ++passes;
    scene.world.on_event = {};
    scene.world.set_silent(0, false);
    CHECK(scene.write(0, 8, 1).is(Code::kFenced));
    scene.check_everywhere();
  }
  CHECK(passes > 0);
}

TEST_CASE("cluster data: what a replaced owner still pins does not stop gc") {
  Scene scene;
  must(scene.write(0, 0, 8));
  scene.world.disks(0).open_disks().checkpoint_all(true);
  scene.world.set_silent(0, true);
  must(scene.write(1, 0, 8));
  scene.world.detach(1, "d");
  scene.world.set_silent(0, false);
  must(scene.world.space(2).gc(unpaced));
  scene.check_everywhere();
}

TEST_CASE("cluster data: a node that has been cut off takes no disk from a healthy owner") {
  Scene scene;
  must(scene.write(0, 0, 1));
  scene.world.hears_nobody = 1;
  CHECK(scene.write(1, 1, 1).is(Code::kIo));
  best_effort(scene.world.cluster(1).heal(unpaced));
  CHECK(!scene.world.space(1).keep_up(unpaced));
  scene.world.hears_nobody.reset();
  scene.world.pass(2s);
  must(scene.write(0, 2, 1));
}

TEST_CASE("cluster data: a forwarded write that comes late does not undo a later one") {
  Scene scene;
  must(scene.write(0, 0, 1));
  must(scene.write(1, 1, 1));
  scene.world.on_event = [is_first = true](const SimCluster::Event& event) mutable {
    const bool is_late =
        event.verb == static_cast<int>(Verb::kForward) && std::exchange(is_first, false);
    return is_late ? Fate::kDelayed : Fate::kArrives;
  };
  must(scene.write(1, 2, 1));
  must(scene.write(1, 2, 1));
  CHECK(scene.world.deliver_delayed() == 1);
  scene.check_everywhere();
}

TEST_CASE("cluster data: an attachment that was cut off during a rollback fails for good") {
  Scene scene;
  must(scene.world.disks(0).snapshot(std::vector<std::string>{"d@s"}));
  must(scene.write(0, 0, 1));
  must(scene.write(1, 1, 1));
  scene.world.detach(0, "d");
  CHECK(scene.world.disks(0).rollback("d@s").is(Code::kBusy));
  scene.world.set_silent(1, true);
  must(scene.world.disks(0).rollback("d@s"));
  scene.world.set_silent(1, false);
  CHECK(scene.write(1, 2, 1).is(Code::kFenced));
}

TEST_CASE("cluster data: a disk follows its traffic, and then its data does, hottest first") {
  Scene scene(5);
  must(scene.write(0, 0, kBlocks));
  const auto owner = [&] {
    return must(scene.world.disks(0).context().maps.disks.find("d")).owner;
  };
  const auto read_for_a_while = [&](const std::vector<size_t>& nodes) {
    for (int round = 0; round < 100; ++round, scene.world.pass(50ms)) {
      for (const size_t node : nodes) must(scene.model.check(scene.at(node), 0, 1));
    }
  };
  scene.world.disks(0).open_disks().checkpoint_all(true);
  const auto groups = scene.world.groups();
  const auto has = [&](size_t node, size_t nth) {
    const GroupId id = std::next(groups.begin(), static_cast<ptrdiff_t>(nth))->first;
    return blockdev::replica_on(SimCluster::id_of(node), scene.world.groups().at(id).replicas) !=
           nullptr;
  };
  size_t far = scene.world.add();
  read_for_a_while({0, far});
  CHECK(owner() == SimCluster::id_of(0));
  read_for_a_while({far});
  CHECK(owner() == SimCluster::id_of(far));
  must(scene.write(0, 63, 1));

  for (int round = 0; round < 200; ++round) {
    must(scene.model.check(scene.at(far), 24, 24));
    if (round % 2 == 0) must(scene.model.check(scene.at(far), 0, 24));
  }
  for (int tick = 0; tick < 2; ++tick) must(scene.world.cluster(far).heal(unpaced));
  CHECK((has(far, 1) && !has(far, 0)));
  must(scene.world.cluster(far).heal(unpaced));
  CHECK((has(far, 0) && !has(far, 2)));
  CHECK(scene.world.heal().degraded == 0);
}

TEST_CASE("cluster data: damage is read past and mended, and without a good copy is an error") {
  const bool is_packed = GENERATE(false, true);
  Scene scene;
  must(scene.model.write(scene.at(0), 0,
                         {1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31, 33, 35}));
  scene.world.detach_all();
  if (is_packed) must(scene.world.space(0).gc(unpaced));
  REQUIRE(scene.world.groups().size() == 1);
  const auto [id, record] = *scene.world.groups().begin();
  REQUIRE(record.is_packed == is_packed);
  const std::string path = SimCluster::path_of(id);
  const auto content = [&](size_t node) {
    return must(read_file(scene.world.files(node), path, kMiB));
  };
  const std::string whole = content(0);
  const uint64_t last = whole.size() - 100;

  flip_byte(scene.world.files(0), path, 600);
  flip_byte(scene.world.files(1), path, 600);
  flip_byte(scene.world.files(2), path, last);
  must(scene.model.check(scene.at(0)));
  scene.world.heal();
  CHECK(content(0) == whole);
  CHECK(must(scene.world.space(1).scrub(unpaced)).damage.empty());
  for (size_t node = 0; node < 3; ++node) CHECK(content(node) == whole);

  for (size_t node = 0; node < 3; ++node) flip_byte(scene.world.files(node), path, last);
  CHECK(!scene.model.check(scene.at(0), 17, 1));
  must(scene.model.check(scene.at(0), 0, 16));
  CHECK(must(scene.world.space(1).scrub(unpaced)).damage.size() == 1);
  // A new copy has all that is still good.
  scene.world.strike(2, Loss::kDrive);
  scene.world.restart(2);
  CHECK(scene.world.heal().degraded == 0);
  CHECK(content(3).substr(0, last) == whole.substr(0, last));
}

TEST_CASE("cluster data: a read does not wait for a slow copy") {
  Scene scene;
  must(scene.write(0, 0, kBlocks));
  must(scene.world.disks(0).snapshot(std::vector<std::string>{"d@s"}));
  blockdev::Device& far = scene.at(scene.world.add(), "d@s");
  size_t asked_of_slow = 0;
  scene.world.on_event = [&](const SimCluster::Event& event) {
    asked_of_slow += event.to == scene.world.slow_node ? 1 : 0;
    return Fate::kArrives;
  };
  for (size_t node = 0; node < 3; ++node) {
    scene.world.slow_node = node;
    must(scene.model.check(far));
  }
  scene.world.on_event = {};
  CHECK(asked_of_slow > 0);
  CHECK(scene.world.waits == 0);
}

TEST_CASE("cluster data: a read that loses the metadata does not wait once for each of its parts") {
  const bool is_scattered = GENERATE(false, true);
  Scene scene;
  for (size_t block = 0; block < kBlocks; block += is_scattered ? 2 : 1)
    must(scene.write(0, block, 1));
  must(scene.world.disks(0).snapshot(std::vector<std::string>{"d@s"}));
  blockdev::Device& far = scene.at(scene.world.add(), "d@s");
  must(scene.model.check(far));
  // The scattered one finds its first group gone, and so doubts all that it has cached.
  if (is_scattered) must(scene.world.space(0).gc(unpaced));

  int answers = is_scattered ? 1 : 0;
  int time_outs = 0;
  scene.world.on_event = [&](const SimCluster::Event& event) {
    if (event.to != SimCluster::kMetastore) return Fate::kRequestLost;
    if (answers-- > 0) return Fate::kArrives;
    ++time_outs;
    scene.world.pass(scene.world.options.patience);
    return Fate::kRequestLost;
  };
  CHECK(scene.model.check(far).is(Code::kUnavailable));
  scene.world.on_event = {};
  CHECK(time_outs == 2);  // The first attempt, and one that uses up the patience.
  must(scene.model.check(far));
}

TEST_CASE("cluster data: mending takes nothing that cannot be read for damaged") {
  Scene scene;
  must(scene.write(0, 0, 16));
  scene.world.detach_all();
  const std::string path = SimCluster::path_of(scene.world.groups().begin()->first);
  const std::string whole = must(read_file(scene.world.files(0), path, kMiB));
  for (const size_t node : {1, 2}) scene.world.strike(node, Loss::kDrive);
  for (const size_t node : {1, 2}) scene.world.restart(node);

  const uint64_t bad_from = GENERATE(0, 5 * kBlockSize);
  const uint64_t bad_end = bad_from == 0 ? kMiB : bad_from + 512;
  SimFileSystem::Hooks hooks;
  hooks.before_read = [&](const std::string& file, uint64_t offset, size_t length) {
    return file != path || offset < 512 || offset + length <= bad_from || offset >= bad_end;
  };
  scene.world.files(0).set_hooks(hooks);
  CHECK(!scene.model.check(scene.at(0)));
  scene.world.heal();
  scene.world.files(0).set_hooks({});
  scene.world.strike(0, Loss::kProcess);
  scene.world.restart(0);
  scene.world.heal();
  CHECK(must(read_file(scene.world.files(0), path, kMiB)) == whole);
  CHECK(must(scene.world.space(3).scrub(unpaced)).damage.empty());
  scene.check_everywhere();
}

TEST_CASE("cluster data: a copy is rebuilt on a node that has room for all of it") {
  SimCluster world(0);
  world.options.group_records = 1024;
  world.options.checkpoint_records = 4096;
  for (int node = 0; node < 3; ++node) world.add();
  must(world.disks(0).create("d", 24 * kMiB));
  must(must(world.device(0, "d"))->write(0, Random(1).bytes(24 * kMiB)));
  world.detach_all();
  SimFileSystem::Hooks hooks;
  hooks.space = [] { return FileSystemSpace{73 * kMiB, 10 * kGiB}; };
  world.files(world.add()).set_hooks(hooks);
  world.strike(1, Loss::kDrive);
  world.restart(1);
  CHECK(world.heal().degraded == 0);
}

TEST_CASE("cluster data: a node whose drive hangs holds up writes only once") {
  Scene scene;
  must(scene.write(0, 0, 4));
  int time_outs = 0;
  scene.world.on_event = [&](const SimCluster::Event& event) {
    if (event.to != 2 || event.verb == static_cast<int>(Verb::kReport)) return Fate::kArrives;
    ++time_outs;
    scene.world.pass(10s);
    return Fate::kRequestLost;
  };
  for (int round = 0; round < 20; ++round) {
    must(scene.write(0, 0, 16));
    scene.world.disks(0).maintain();
  }
  CHECK(time_outs == 1);
  scene.world.on_event = {};
}

TEST_CASE("cluster data: a disk that cannot be handed over is still forwarded to") {
  Scene scene;
  must(scene.write(0, 0, 4));
  scene.world.on_event = [](const SimCluster::Event& event) {
    return event.verb == static_cast<int>(Verb::kHandOver) ? Fate::kRequestLost : Fate::kArrives;
  };
  for (int round = 0; round < 100; ++round, scene.world.pass(50ms)) must(scene.write(1, 0, 1));
}

TEST_CASE("cluster data: a hand-over does not wait for a write that waits for gc") {
  Scene scene;
  must(scene.write(0, 0, 4));
  blockdev::Budget& budget = scene.world.disks(0).context().budget;
  const blockdev::Budget::Enforcement enforcement(budget);
  budget.grant(0, 0);
  const uint64_t requests = budget.requests();
  auto throttled = std::async(std::launch::async, [&] { return scene.at(0).write(0, "x"); });
  wait_until("it waits", [&] { return budget.requests() >= requests + 3; });
  const vdiskmap::DiskId disk = must(scene.world.disks(1).context().maps.disks.find("d")).id;
  auto handing = std::async(std::launch::async, [&] { scene.world.cluster(0).leave(true); });
  CHECK(handing.wait_for(60s) == std::future_status::ready);
  budget.grant(UINT64_MAX, UINT64_MAX);
  must(throttled.get());
  handing.get();
  CHECK(must(scene.world.disks(1).context().maps.disks.get(disk)).tenure ==
        vdiskmap::Tenure::kFree);
}

TEST_CASE("cluster data: the groups with the fewest copies are rebuilt first") {
  Scene scene;
  must(scene.write(0, 0, 48));
  scene.world.strike(1, Loss::kProcess);
  must(scene.write(0, 48, 16));
  scene.world.detach_all();
  scene.world.restart(1);
  scene.world.strike(2, Loss::kDrive);
  scene.world.restart(2);
  const blockdev::DataHealth before = must(scene.world.cluster(0).assess());
  REQUIRE(before.one_copy > 0);
  REQUIRE(before.degraded > before.one_copy);
  CHECK(before.repair_bytes > 0);

  scene.world.drain(1);  // So that every repair is the new node's.
  std::vector<uint64_t> at_risk;
  scene.world.on_event = [&, is_looking = false](const SimCluster::Event& event) mutable {
    if (event.verb != static_cast<int>(Verb::kRead) || std::exchange(is_looking, true))
      return Fate::kArrives;
    const blockdev::DataHealth now = must(scene.world.cluster(0).assess());
    if (now.nodes.at(SimCluster::id_of(3)).groups >= before.one_copy)
      at_risk.push_back(now.one_copy);
    is_looking = false;
    return Fate::kArrives;
  };
  must(scene.world.cluster(3).heal(unpaced));
  REQUIRE(!at_risk.empty());
  CHECK(at_risk.front() == 0);
}

TEST_CASE("cluster data: a drive that fails is retired, and its node carries on") {
  Scene scene(4);
  must(scene.write(0, 0, 30));
  SimFileSystem::Hooks hooks;
  hooks.before_sync = [](const std::string&) { return SyncFate::kFails; };
  scene.world.files(0).set_hooks(hooks);
  must(scene.write(0, 30, 4));
  must(scene.model.flush(scene.at(0)));
  must(scene.write(0, 34, 30));
  must(scene.model.check(scene.at(0)));
  CHECK(scene.world.heal().degraded == 0);
  CHECK(scene.copies_on(0) == 0);
  scene.check_everywhere();
}

TEST_CASE("cluster data: copies spread over zones, leave a drained node, and even out") {
  Scene scene;
  must(scene.write(0, 0, kBlocks));
  scene.world.detach_all();
  const size_t groups = scene.world.groups().size();
  const size_t added = scene.world.add();
  scene.world.drain(1);
  scene.world.heal();
  CHECK(scene.copies_on(1) == 0);
  CHECK(scene.copies_on(added) == groups);
  CHECK(must(scene.world.files(1).list("/drive/groups")).empty());

  for (const size_t node : {size_t{0}, size_t{2}, added}) {
    SimFileSystem::Hooks hooks;
    hooks.space = [node] { return FileSystemSpace{(node == 2 ? 5 : 99) * kGiB, 100 * kGiB}; };
    scene.world.files(node).set_hooks(hooks);
  }
  const size_t empty = scene.world.add();
  SimFileSystem::Hooks roomy;
  roomy.space = [] { return FileSystemSpace{100 * kGiB, 100 * kGiB}; };
  scene.world.files(empty).set_hooks(roomy);
  scene.world.heal();
  CHECK(scene.copies_on(2) == 0);
  CHECK(scene.copies_on(empty) == groups);
  scene.check_everywhere();

  SimCluster zoned(0);
  for (const char* zone : {"a", "a", "a", "b", "b"}) zoned.add(zone);
  must(zoned.disks(0).create("d", kMiB));
  must(must(zoned.device(0, "d"))->write(0, Random(1).bytes(kMiB)));
  zoned.detach_all();
  zoned.add("c");
  zoned.heal();
  for (const auto& [id, record] : zoned.groups()) {
    std::set<uint64_t> zones;
    for (const vdiskmap::Replica& replica : record.replicas)
      zones.insert(std::string_view("aaabbc").at(replica.node.value - 1));
    CHECK(zones.size() == 3);
  }
}

}  // namespace
}  // namespace vdisk::test
