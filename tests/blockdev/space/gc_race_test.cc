// The races of gc in format 1, each forced by stopping one side at the worst moment.
#include "tests/support/race_fixture.h"

namespace vdisk::test {
namespace {

using Refs = std::vector<std::string>;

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
  must(space().usage("", unpaced));
  CHECK(meta.all_sprung());
}

}  // namespace
}  // namespace vdisk::test
