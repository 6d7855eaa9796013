// The races of docs/internals/gc.md, each forced by stopping one side at the worst moment.
#include "blockdev/space/extent_updater.h"
#include "tests/support/race_fixture.h"
#include "tests/support/space_oracle.h"

namespace vdisk::test {
namespace {

struct ReaperRace : Race {
  explicit ReaperRace(vdiskmap::Format format = vdiskmap::Format::kVersion2) : Race(format) {}

  // Leaves the data in "d@s" alone, and a dropped root that has it too.
  void keep_data_in_snapshot() {
    write("d", data);
    must(disks.snapshots.take(std::vector<std::string>{"d@s"}));
    write("d", other);
  }
  void move_snapshot_to_clone() {
    must(disks.commands.clone("d@s", "clone"));
    must(disks.commands.remove("d@s", false));
  }
  void check_exact(const std::string& ref, const std::string& bytes) {
    check_intact(ref, bytes);
    must(space().gc(unpaced));
    must(check_nothing_live_is_reaped(maps, seams));
    must(check_nothing_dead_stays(maps, seams));
  }

  const std::string other = Random(2).bytes(data.size());
};

TEST_CASE_METHOD(ReaperRace, "race: a root moves to a new disk while the reaper reads neighbours") {
  keep_data_in_snapshot();
  meta.before(call_on("scan", vdiskmap::keys::kSnapshots), [&] { move_snapshot_to_clone(); });
  collect();
  check_exact("clone", data);
}

TEST_CASE_METHOD(ReaperRace, "race: a reaper goes on after another round has passed it by") {
  keep_data_in_snapshot();
  meta.before(call_on("scan", vdiskmap::keys::kSnapshots), [&] {
    move_snapshot_to_clone();
    blockdev::Reclaimer later(maps, seams.groups, seams.gc, budget, options());
    must(run_round(later, maps));
  });
  CHECK(run_round(reclaimer, maps).is(Code::kBusy));
  check_exact("clone", data);
}

TEST_CASE_METHOD(ReaperRace, "race: the reaper waits for the export of a dropped root") {
  write("d", data);
  auto still = must(disks.access.attach_frozen("d"));
  write("d", other);
  collect();
  CHECK((must(read_whole(*still)) == data));
  still.reset();
  check_exact("d", other);
}

TEST_CASE_METHOD(ReaperRace, "race: gc finds the record of a root that has yet to be dropped") {
  keep_data_in_snapshot();
  const bool is_rollback = GENERATE(false, true);
  meta.before(is_rollback ? call_on("cas", vdiskmap::keys::kDisks)
                          : call_on("remove", vdiskmap::keys::kSnapshots),
              [&] { collect(); });
  must(is_rollback ? disks.commands.rollback("d@s") : disks.commands.remove("d@s", false));
  check_exact("d", is_rollback ? data : other);
}

TEST_CASE_METHOD(ReaperRace, "race: a round begins just before a checkpoint commits") {
  write("d", other);
  auto disk = must(disks.access.attach("d"));
  must(disk->write(0, data));
  // The checkpoint's first CAS notes its ids, and the second commits.
  meta.before(
      call_on("cas", vdiskmap::keys::kDisks), [&] { let_gc_run([this] { start_gc(); }); }, 1);
  must(disks.maintenance.close_all());
  collecting.get();
  disk.reset();
  check_exact("d", data);
}

TEST_CASE_METHOD(ReaperRace, "race: a checkpoint that gc has abandoned does not commit") {
  auto disk = must(disks.access.attach("d"));
  must(disk->write(0, data));
  meta.before(
      call_on("cas", vdiskmap::keys::kDisks),
      [&] {
        const vdiskmap::DiskRecord record = must(maps.disks.find("d"));
        must(maps.disks.abandon_checkpoints(record.id, record.unfinished));
      },
      1);
  CHECK(disks.maintenance.close_all().is(Code::kConflict));
  disk.reset();
  check_exact("d", data);
}

TEST_CASE_METHOD(ReaperRace, "race: a round begins while a new group is not yet in a journal") {
  auto disk = must(disks.access.attach("d"));
  must(disk->flush());
  meta.before(kCommitBegins, [&] { let_gc_run([this] { start_gc(); }); });
  must(disk->write(0, data));
  collecting.get();
  disk.reset();
  check_exact("d", data);
}

TEST_CASE_METHOD(ReaperRace, "race: the reaper runs while a commit that landed is taken back") {
  write("d", data);
  auto disk = must(disks.access.attach("d"));
  must(disk->flush());
  meta.lose_next_answer();
  CHECK(disks.commands.resize("d", 0, true).is(Code::kUnknownOutcome));
  collect();
  must(disk->flush());  // Puts the old root back.
  disk.reset();
  check_exact("d", data);
}

// A node that has lost the GcLease may be at any step of dedup while another reaps.
TEST_CASE_METHOD(ReaperRace, "race: a source goes out of use at each step of a loan") {
  write("d", data);
  must(space().dedup(unpaced));
  const vdiskmap::ExtentId source = must(maps.extents.list({}, 1)).begin()->first;
  must(disks.commands.create("e", data.size()));
  write("e", data);
  collect();
  const auto reap_source = [&] {
    must(disks.commands.remove("d", false));
    blockdev::UsageChanges changes;
    must(blockdev::ExtentUpdater(maps, changes).unmap({{source, ~vdiskmap::BlockSet()}}));
    reclaimer.accounts().apply(changes);
  };
  const int step = GENERATE(0, 1, 2);
  CAPTURE(step);
  if (step == 0) meta.before(call_on("create", vdiskmap::keys::kLoans), reap_source);
  if (step > 0) meta.before(call_on("cas", vdiskmap::keys::kExtents), reap_source, step - 1);
  blockdev::PassReport report;
  const blockdev::Pace pace = unpaced;
  must(blockdev::deduplicate_new_groups({maps,
                                         seams.groups,
                                         seams.gc,
                                         budget,
                                         *must(seams.gc.acquire_lease({}, pace)),
                                         {},
                                         pace,
                                         report},
                                        reclaimer.accounts(), options()));
  check_intact("e", data);
  must(check_nothing_live_is_reaped(maps, seams));
}

TEST_CASE_METHOD(ReaperRace, "race: a receive's disk is replaced by a twin under the same name") {
  const auto receive = [&](const std::string& name, const blockdev::Delta& delta) {
    auto draft = must(disks.receiver.receive(name, delta, {}));
    must(draft->device().write(0, delta.base ? other.substr(0, kBlockSize) : data));
    return draft;
  };
  for (const char* name : {"a", "b"})
    must(receive(name, {"base", data.size(), 0, {1}, "", "", {}})->publish(data.size()));
  auto draft = receive("a", {"next", data.size(), 0, {2}, "", "base", {1}});
  must(disks.commands.rename("a", "former"));
  must(disks.commands.rename("b", "a"));
  CHECK(draft->publish(data.size()).is(Code::kConflict));
  draft.reset();
  must(disks.commands.remove("former", true));
  check_exact("a", data);
}

struct UpgradeRace : ReaperRace {
  UpgradeRace() : ReaperRace(vdiskmap::Format::kVersion1) {}
};

TEST_CASE_METHOD(UpgradeRace, "race: an export from before an upgrade keeps its data") {
  write("d", data);
  auto still = must(disks.access.attach_frozen("d"));
  write("d", other);
  must(space().upgrade(unpaced));
  collect();
  CHECK((must(read_whole(*still)) == data));
  still.reset();
  check_exact("d", other);
}

TEST_CASE_METHOD(UpgradeRace, "race: a delete that began before an upgrade ends after it") {
  keep_data_in_snapshot();
  meta.before(call_on("remove", vdiskmap::keys::kSnapshots),
              [&] { must(space().upgrade(unpaced)); });
  must(disks.commands.remove("d@s", false));
  check_exact("d", other);
}

}  // namespace
}  // namespace vdisk::test
