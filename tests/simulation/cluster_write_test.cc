// Writing and sealing a cluster's copies.
#include "tests/support/cluster_scene.h"

namespace vdisk::test::scene {
namespace {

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

}  // namespace
}  // namespace vdisk::test::scene
