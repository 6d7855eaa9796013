// Injects faults into a simulated cluster. The seed chooses their kinds and their rate.
#pragma once

#include "tests/metastore/frsm/simulator/world.h"

namespace vdisk::test {

class Faults {
 public:
  explicit Faults(World& world);

  // Ends every fault.
  void heal();

 private:
  using Fault = void (Faults::*)(SimNode&);

  void inject_later();
  SimNode& victim();
  Duration a_while();
  void cut(NodeId from, NodeId to, Duration time);
  size_t members_in() const;

  void crash(SimNode& node);
  void crash_all(SimNode& node);
  void pause(SimNode& node);
  void isolate(SimNode& node);
  void depose_while_isolated(SimNode& node);
  void cut_one_way(SimNode& node);
  void cut_from_etcd(SimNode& node);
  void revoke_leases(SimNode& node);
  void jump_clock(SimNode& node);
  void lose_drive(SimNode& node);
  void add_node(SimNode& node);
  void remove_node(SimNode& node);
  void drain_for_a_while(SimNode& node);

  World& world_;
  Random& random_;
  std::vector<Fault> kinds_;
  const Duration pause_;
  std::map<NodeId, Duration> jumped_at_;
  bool healed_ = false;
};

}  // namespace vdisk::test
