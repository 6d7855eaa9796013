// In format 2, routine work reads what has changed and not what is stored, and goes on where it
// stopped. These tests count keys and bytes.
#include "blockdev/space/audit.h"
#include "blockdev/space/audit_marks.h"
#include "tests/support/race_fixture.h"
#include "tests/support/space_oracle.h"

namespace vdisk::test {
namespace {

constexpr uint64_t kLeafBytes = vdiskmap::kLeafBlocks * kBlockSize;

// Its passes have no cache, so each map node and extent that they use is counted.
struct CountedStore : Race {
  CountedStore() : Race(vdiskmap::Format::kVersion2) {}

  // Writes one block in each of the disk's first leaves.
  void touch_leaves(const std::string& name, uint64_t leaves, uint64_t block) {
    const auto disk = must(disks.access.attach(name));
    for (uint64_t leaf = 0; leaf < leaves; ++leaf)
      must(disk->write(leaf * kLeafBytes + block * kBlockSize, random.bytes(kBlockSize)));
  }
  size_t maps_read() {
    return meta.keys_read(vdiskmap::keys::kMapNodes) + meta.keys_read(vdiskmap::keys::kExtents);
  }
  size_t cost_of(const std::function<void()>& work) {
    const size_t before = maps_read();
    work();
    return maps_read() - before;
  }
  size_t cost_of_round() {
    return cost_of([&] { must(run_round(uncached_reclaimer, uncached)); });
  }

  Random random{1};
  vdiskmap::Maps uncached{meta, 0};
  blockdev::Reclaimer uncached_reclaimer{uncached, seams.groups, seams.gc, budget, options()};
};

TEST_CASE("cost: deleting an hourly snapshot reads no more beside more data, snapshots or clones") {
  std::vector<std::array<size_t, 2>> costs;
  for (const uint64_t scale : {1, 12}) {
    CountedStore store;
    must(store.disks.commands.create("gold", kTiB));
    store.touch_leaves("gold", 20 * scale, 0);
    for (uint64_t clone = 0; clone < 2 * scale; ++clone) {
      must(store.disks.commands.clone("gold", fmt::format("vm{}", clone)));
      store.touch_leaves(fmt::format("vm{}", clone), 4, 1);
    }
    for (uint64_t hour = 0; hour < 4 * scale; ++hour) {
      store.touch_leaves("vm0", 4, 2);
      must(store.disks.snapshots.take(std::vector{fmt::format("vm0@h{}", hour)}));
    }
    for (int round = 0; round < 2; ++round) store.cost_of_round();
    const size_t groups_read = store.meta.keys_read(vdiskmap::keys::kGroups);
    CHECK(store.cost_of_round() == 0);
    CHECK(store.meta.keys_read(vdiskmap::keys::kGroups) == groups_read);
    CHECK(store.cost_of([&] { must(store.space().usage("", unpaced)); }) == 0);

    store.touch_leaves("vm1", 4, 1);
    const size_t overwrite = store.cost_of_round();
    must(store.disks.commands.remove("vm0@h1", false));
    const uint64_t live = must(store.space().usage("", unpaced)).live;
    const size_t deletion = store.cost_of_round();
    costs.push_back({overwrite, deletion});
    CHECK(must(store.space().usage("", unpaced)).live == live);
    must(check_nothing_dead_stays(store.maps, store.seams));
  }
  CHECK(costs[1][0] <= costs[0][0] + 4);
  CHECK(costs[1][1] <= costs[0][1] + 4);
}

TEST_CASE("cost: an audit reads each map node and extent only a few times") {
  CountedStore store;
  must(store.disks.commands.create("vm", kTiB));
  store.touch_leaves("vm", 600, 0);
  for (int hour = 0; hour < 6; ++hour) {
    store.touch_leaves("vm", 50, 1);
    must(store.disks.snapshots.take(std::vector{fmt::format("vm@h{}", hour)}));
  }
  must(store.space().gc(unpaced));
  const size_t keys = store.cost_of([&] {
    must(store.maps.map_nodes.list({}, SIZE_MAX));
    must(store.maps.extents.list({}, SIZE_MAX));
  });
  blockdev::Options little = Race::options();
  little.pass_memory_bytes = kKiB;
  blockdev::SpaceManager space(store.maps, store.seams, store.disks, store.budget, store.clock,
                               little);
  must(space.request_audit());
  CHECK(store.cost_of([&] { must(space.finish_audit(unpaced)); }) < 4 * keys);
}

node::Options options_for_short_steps() {
  node::Options options = small_options();
  options.blockdev.pass_memory_bytes = kKiB;
  return options;
}

// A disk of many leaves, with garbage to which no DroppedRoot leads.
struct LeakingStore : OneDisk {
  LeakingStore() : OneDisk(kGiB, options_for_short_steps()) {
    for (int round = 0; round < 2; ++round) {
      for (uint64_t leaf = 0; leaf < kLeaves; ++leaf)
        must(disk->write(leaf * kLeafBytes, Random(leaf + round).bytes(kBlockSize)));
      must(node->disks().maintenance.close_all());
    }
    remove_keys(vdiskmap::keys::kDroppedRoots, SIZE_MAX);
    must(node->space().gc(unpaced));
    REQUIRE(!check_nothing_dead_stays(node->maps(), node->seams()));
    must(node->space().request_audit());
  }
  void remove_keys(std::string_view prefix, size_t count) const {
    for (const metastore::Entry& entry : must(node->maps().store.scan(prefix, "", count)))
      must(node->maps().store.apply(metastore::Mutation::remove(entry.key, entry.version)));
  }
  // Takes one step, and returns whether the audit is done.
  bool step_and_restart() {
    blockdev::PassReport report;
    const blockdev::Pace pace = unpaced;
    const blockdev::Seams seams = node->seams();
    blockdev::GroupAccounts accounts(node->maps(), seams.groups, kMiB);
    must(accounts.begin_round());
    const bool has_more = must(blockdev::take_audit_step({node->maps(),
                                                          seams.groups,
                                                          seams.gc,
                                                          node->budget(),
                                                          *must(seams.gc.acquire_lease({}, pace)),
                                                          {},
                                                          pace,
                                                          report},
                                                         accounts, kKiB));
    restart_on(files->after_kill());
    return !has_more;
  }
  void check_swept() {
    for (uint64_t leaf = 0; leaf < kLeaves; ++leaf)
      REQUIRE((must(read_bytes(*disk, leaf * kLeafBytes, kBlockSize)) ==
               Random(leaf + 1).bytes(kBlockSize)));
    must(node->space().gc(unpaced));
    must(check_nothing_live_is_reaped(node->maps(), node->seams()));
    must(check_nothing_dead_stays(node->maps(), node->seams()));
    CHECK(count_keys(vdiskmap::keys::kAuditMarks) == 0);
  }

  static constexpr uint64_t kLeaves = 250;
};

TEST_CASE_METHOD(LeakingStore, "audit: finds leaked garbage, with a restart after every step") {
  int steps = 1;
  while (!step_and_restart()) REQUIRE(++steps < 100);
  CHECK(steps > 10);
  check_swept();
}

TEST_CASE_METHOD(LeakingStore, "audit: starts over if some of its marks are gone") {
  // A mark's value starts with its kind, and kind 2 says what the roots reach.
  const auto remove_reached = [&] {
    size_t removed = 0;
    for (const auto& entry :
         must(node->maps().store.scan(vdiskmap::keys::kAuditMarks, "", SIZE_MAX))) {
      if (entry.value[0] != 2) continue;
      must(node->maps().store.apply(metastore::Mutation::remove(entry.key, entry.version)));
      ++removed;
    }
    return removed;
  };
  while (remove_reached() == 0) REQUIRE(!step_and_restart());
  must(node->space().finish_audit(unpaced));
  check_swept();
}

TEST_CASE_METHOD(LeakingStore, "audit: ignores what a node lists after it has lost the lease") {
  // The marks grow until the sweep begins.
  for (size_t marks = 0; marks <= count_keys(vdiskmap::keys::kAuditMarks);) {
    marks = count_keys(vdiskmap::keys::kAuditMarks);
    REQUIRE(!step_and_restart());
  }
  must(disk->write(kBlockSize, "later than the walk"));
  must(node->disks().maintenance.close_all());
  const blockdev::BlocksById listed{
      {must(node->maps().disks.find("d")).content.root.node.value, {}}};
  blockdev::AuditMarks late(node->maps(), must(node->maps().ids.next_number()));
  vdiskmap::Batch batch(node->maps().store);
  must(late.add(1, blockdev::AuditMarks::Kind::kListedNodes, listed.begin(), listed.end(), batch));
  must(batch.flush());
  must(node->space().finish_audit(unpaced));
  check_swept();
}

TEST_CASE_METHOD(LeakingStore,
                 "audit: mends a group's index, and removes a deleted disk's snapshot") {
  remove_keys(vdiskmap::keys::kGroupExtents, SIZE_MAX);
  const vdiskmap::SnapshotRecord orphan{
      {must(node->maps().ids.next_number())}, "late", kGiB, {{1U << 30}, 1}, {}};
  must(node->maps().snapshots.add({&orphan, 1}));
  must(node->space().finish_audit(unpaced));
  CHECK(count_keys(vdiskmap::keys::kSnapshots) == 0);
  check_swept();
}

TEST_CASE("tidying: dedup always advances, however often gc wants its turn") {
  node::Options options = small_options();
  // With groups this small, even a window that has just been defragmented is in many pieces.
  options.blockdev.scattered_jumps = 64;
  OneDisk store(64 * kMiB, options);
  const std::string half = Random(1).bytes(12 * options.blockdev.group_records * kBlockSize);
  must(store.disk->write(0, half + half));
  const bool restarts = GENERATE(false, true);
  CAPTURE(restarts);
  int calls = 0;
  for (bool is_done = false; !is_done;) {
    REQUIRE(++calls < 200);
    // A client trims, and gc asks for its turn as soon as tidying is at work.
    must(store.disk->write(32 * kMiB, "x"));
    must(store.disk->zero(32 * kMiB, kBlockSize));
    std::future<void> keeping_up;
    const auto tidied = store.node->space().tidy([&](uint64_t bytes, bool) {
      if (bytes > 0 && !keeping_up.valid()) {
        keeping_up =
            std::async(std::launch::async, [&] { must(store.node->space().keep_up(unpaced)); });
        wait_until("gc waits", [&] { return store.node->space().is_turn_wanted(); });
      }
      return Status();
    });
    if (keeping_up.valid()) keeping_up.get();
    is_done = !store.node->space().can_resume_tidying();
    REQUIRE((tidied || (tidied.is(Code::kBusy) && !is_done)));
    if (restarts) store.restart_on(store.files->after_kill());
  }
  CHECK(calls > 20);
  CHECK(must(store.node->usage("", unpaced)).saved_dedup > half.size() * 9 / 10);
  CHECK((must(read_bytes(*store.disk, 0, 2 * half.size())) == half + half));
}

}  // namespace
}  // namespace vdisk::test
