#pragma once

#include "blockdev/io/gc_coordinator.h"

namespace vdisk::blockdev {

// A barrier over one node's guards and pins.
class LocalGcBarrier final : public GcBarrier {
 public:
  explicit LocalGcBarrier(GuardRegistry& guards) : guards_(guards), watch_(guards) {}

  Status wait_for_guards() override {
    guards_.wait_for_guards();
    return {};
  }
  Result<Pins> take_pinned() override { return Pins{watch_.take_pinned()}; }
  Status confirm() override { return {}; }

 private:
  GuardRegistry& guards_;
  PinWatch watch_;
};

// On one machine gc runs in the process that has every guard and pin. That process cannot go silent
// while gc goes on, so an intent needs no record, and nobody competes for the lease.
class LocalGcCoordinator final : public GcCoordinator {
 public:
  using GcCoordinator::GcCoordinator;

  Result<SharingIntent> declare_intent() override { return SharingIntent(); }
  Result<std::unique_ptr<GcBarrier>> begin_barrier(GcBarrier::Purpose /*purpose*/) override {
    return std::make_unique<LocalGcBarrier>(guards());
  }
  Result<std::unique_ptr<GcLease>> acquire_lease(Wait /*wait*/, const Pace& /*pace*/) override {
    return std::make_unique<UncontestedLease>();
  }
  Status check_nodes_answer() override { return {}; }
  void checkpoint_other_nodes(bool /*seal*/) override {}
  std::vector<SharedAnswer> share_work(const std::string& /*task*/,
                                       const std::function<void(WorkShare)>& own_part) override {
    own_part({});
    return {};
  }
  void set_work_handler(WorkHandler /*handler*/) override {}
  bool are_other_nodes_busy() override { return false; }

 private:
  struct UncontestedLease final : GcLease {
    Status check() override { return {}; }
    bool is_wanted_elsewhere() override { return false; }
  };
};

}  // namespace vdisk::blockdev
