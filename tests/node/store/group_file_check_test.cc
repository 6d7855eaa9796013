// The check for extent groups that have lost their file.
#include "node/store/group_file_check.h"

#include "tests/support/check.h"
#include "tests/support/sim_clock.h"
#include "tests/support/store_fixture.h"
#include "vdiskmap/keys.h"

namespace vdisk::test {
namespace {

// Runs a step of the test whenever the check sleeps.
class ClockWithStep final : public SimClock {
 public:
  void sleep(Duration time) const override {
    SimClock::sleep(time);
    step();
  }

  std::function<void()> step = [] {};
};

TEST_CASE(
    "group files: a lost file is reported, and one that gc removes costs no scan of extents") {
  OneDisk store(kMiB);
  vdiskmap::Maps& maps = store.node->maps();
  if (GENERATE(false, true)) must(maps.format.advance(vdiskmap::Format::kVersion2));
  must(store.disk->write(0, Random(1).bytes(kMiB)));
  store.disk.reset();
  extentstore::Drives& drives = store.node->deployment().drives();
  ClockWithStep clock;
  const auto problems = [&] { return node::GroupFileCheck(maps, drives, clock).run().problems; };

  SECTION("lost") {
    must(store.files->remove(store.group_paths().front()));
    const auto found = problems();
    REQUIRE(found.size() == 1);
    CHECK(contains(found.front(), "is missing from drive"));
  }
  SECTION("being removed") {
    // A scan of the extents would fail at this key.
    must(maps.store.apply(metastore::Mutation::create(
        vdiskmap::keys::of(vdiskmap::ExtentId{UINT64_MAX}), "damaged")));
    const GroupId going =
        must(maps.groups.add({{store.node->label().node, drives.all().front()->id()}}, {}, false));
    clock.step = [&] { must(maps.groups.remove(going)); };
    CHECK(problems().empty());
  }
}

}  // namespace
}  // namespace vdisk::test
