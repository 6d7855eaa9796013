// The usual starting point for a test of a cluster's data path: a SimCluster with one disk, and a
// model of what that disk may hold.
#pragma once

#include "blockdev/cluster/calls.h"
#include "blockdev/cluster/placement.h"
#include "tests/support/models/block_model.h"
#include "tests/support/sim_cluster.h"

// Tests that use the fixture go in this namespace, to get the short names below.
namespace vdisk::test::cluster_disk {

using namespace std::chrono_literals;
using blockdev::calls::Verb;
using Fate = SimCluster::Fate;
using Loss = SimCluster::Loss;

inline constexpr size_t kBlocks = 64;

// A simulated cluster, `world`, with an empty disk "d" of kBlocks blocks.
struct ClusterDiskFixture {
  explicit ClusterDiskFixture(size_t nodes = 3, uint64_t seed = 1,
                              const blockdev::Options& options = small_options().blockdev)
      : world(nodes, seed, options) {
    must(world.disks(0).commands.create("d", kBlocks * kBlockSize));
  }

  // Returns the node's attachment of `ref`, and attaches it first if need be.
  blockdev::Device& at(size_t node, const std::string& ref = "d") {
    return *must(world.device(node, ref));
  }
  // Writes new content to `count` blocks of "d" through that node, and records it in the model.
  Status write(size_t node, size_t first, size_t count) {
    std::vector<uint64_t> stamps(count);
    for (uint64_t& stamp : stamps) stamp = ++last_stamp;
    return model.write(*VDISK_TRY(world.device(node, "d")), first, stamps);
  }
  // Attaches "d" on each node that has not crashed, in turn, and checks it against the model.
  void check_everywhere() {
    world.detach_all();
    for (size_t node = 0; node < world.size(); ++node) {
      if (world.has_crashed(node)) continue;
      must(model.check(at(node)));
      world.detach_all();
    }
  }
  // The number of extent groups that have a replica on that node.
  size_t copies_on(size_t node) {
    return std::ranges::count_if(world.groups(), [&](const auto& group) {
      return blockdev::replica_on(SimCluster::id_of(node), group.second.replicas) != nullptr;
    });
  }

  std::string only_group_path() {
    REQUIRE(world.groups().size() == 1);
    return SimCluster::path_of(world.groups().begin()->first);
  }
  // Flips a byte of that record in the node's replica. The cluster must have exactly one group.
  void damage_record(size_t node, uint64_t record) {
    flip_byte(world.files(node), only_group_path(), extentstore::offset_of({record}) + 100);
  }

  // Simulates a long pause of node 0. After `step` more of its events, the node is cut off for long
  // enough to count as absent, `while_paused` runs, and then the node goes on where it was. The
  // returned flag becomes true when that happens, so a test can try each step until it stays false.
  std::shared_ptr<bool> pause_at(int step, const std::function<void()>& while_paused) {
    auto has_run = std::make_shared<bool>();
    world.on_event = [=, this](const SimCluster::Event& event) mutable {
      if (event.from != 0 || step-- != 0) return Fate::kArrives;
      *has_run = true;
      world.set_silent(0, true);
      world.pass(world.options.absence + 1s);
      while_paused();
      world.set_silent(0, false);
      return Fate::kArrives;
    };
    return has_run;
  }

  SimCluster world;
  BlockModel model{kBlocks};
  uint64_t last_stamp = 0;
};

}  // namespace vdisk::test::cluster_disk
