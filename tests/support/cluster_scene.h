#pragma once

#include "blockdev/cluster/calls.h"
#include "blockdev/cluster/placement.h"
#include "tests/support/models/block_model.h"
#include "tests/support/sim_cluster.h"

namespace vdisk::test::scene {

using namespace std::chrono_literals;
using blockdev::calls::Verb;
using Fate = SimCluster::Fate;
using Loss = SimCluster::Loss;

inline constexpr size_t kBlocks = 64;

// A disk "d" in a simulated cluster.
struct Scene {
  explicit Scene(size_t nodes = 3, uint64_t seed = 1,
                 const blockdev::Options& options = small_options().blockdev)
      : world(nodes, seed, options) {
    must(world.disks(0).commands.create("d", kBlocks * kBlockSize));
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

  std::string only_group_path() {
    REQUIRE(world.groups().size() == 1);
    return SimCluster::path_of(world.groups().begin()->first);
  }
  // Of the node's copy of the only group.
  void damage_record(size_t node, uint64_t record) {
    flip_byte(world.files(node), only_group_path(), extentstore::offset_of({record}) + 100);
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

}  // namespace vdisk::test::scene
