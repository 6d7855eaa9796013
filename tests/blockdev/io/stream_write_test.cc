// Tests the write paths that are taken only by large writes, or by writes that are each flushed.
#include "tests/support/cluster_disk_fixture.h"

namespace vdisk::test::cluster_disk {
namespace {

TEST_CASE("streams: appends past the page cache keep what shares their first page") {
  constexpr size_t kLarge = 2048;
  for (const uint64_t seed : seeds(3)) {
    CAPTURE(seed);
    Random random(seed);
    OneDisk store(kLarge * kBlockSize, {});
    BlockModel model(kLarge);
    uint64_t stamp = 0;
    for (int step = 0; step < 30; ++step) {
      std::vector<uint64_t> stamps(random.percent(70) ? random.between(64, 256)
                                                      : random.between(1, 3));
      for (uint64_t& one : stamps) one = ++stamp;
      must(model.write(*store.disk, random.between(0, kLarge - stamps.size()), stamps));
      if (step == 15) must(model.flush(*store.disk));
    }
    must(model.check(*store.disk));
    if (seed % 2 == 0) model.cut_power();
    store.restart_on(seed % 2 == 0 ? store.files->after_power_cut(random, 90)
                                   : store.files->after_kill());
    must(model.check(*store.disk));
  }
}

TEST_CASE("cluster data: a sync that goes along with a lone write makes every copy durable") {
  const size_t spared = GENERATE(0, 1, 2);
  const size_t unflushed = GENERATE(0, 2);
  ClusterDiskFixture fixture(3, GENERATE(1, 2, 3, 4, 5, 6));
  for (size_t block = 0; block < 6; ++block) {
    must(fixture.write(0, block, 1));
    must(fixture.model.flush(fixture.at(0)));
  }
  size_t calls = 0;
  fixture.world.on_event = [&](const SimCluster::Event& event) {
    calls +=
        event.verb == static_cast<int>(Verb::kAppend) || event.verb == static_cast<int>(Verb::kSync)
            ? 1
            : 0;
    return Fate::kArrives;
  };
  must(fixture.write(0, 6, 4));
  for (size_t i = 0; i < unflushed; ++i) must(fixture.write(0, 10 + 4 * i, 4));
  must(fixture.model.flush(fixture.at(0)));
  fixture.world.on_event = {};
  CHECK(calls == (unflushed == 0 ? 2 : 8));
  for (size_t node = 0; node < 3; ++node)
    fixture.world.crash(node, node == spared ? Loss::kPower : Loss::kDrive);
  for (size_t node = 0; node < 3; ++node) fixture.world.restart(node);
  must(fixture.model.check(fixture.at(spared)));
}

}  // namespace
}  // namespace vdisk::test::cluster_disk
