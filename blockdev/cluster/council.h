// Lets one node run a pass for the whole cluster: holds the turn, and carries the survey's waits
// and pins to the other nodes. docs/space.md has the argument.
#pragma once

#include <map>

#include "blockdev/catalog/open_disks.h"
#include "blockdev/cluster/gate.h"
#include "blockdev/cluster/roster.h"
#include "vdiskmap/maps.h"

namespace vdisk::blockdev {

// Thread-safe.
class Council {
 public:
  Council(vdiskmap::Maps& maps, Holds& holds, Roster& roster, Gate& gate, const Clock& clock,
          const Options& options)
      : maps_(maps),
        holds_(holds),
        roster_(roster),
        gate_(gate),
        clock_(clock),
        absence_(options.absence) {}

  void add_services(Services& services, OpenDisks& open);
  // Drops the watches of nodes that have gone. Call it now and then.
  void tend();

  // As in Others.
  Result<std::unique_ptr<Others::Watch>> watch(bool for_gc);
  Result<Others::Scope> take_turn(Want want, const Pace& pace);
  Status check_turn();
  Status check_attendance();
  bool is_turn_wanted() const { return is_turn_wanted_; }

 private:
  class Session;
  struct Hosted {
    std::shared_ptr<Holds::Watch> watch;
    uint64_t life = 0;  // Its caller's.
    std::chrono::microseconds used_at;
  };

  Status try_turn();
  Status fence_disks(const std::function<bool(const vdiskmap::DiskRecord&)>& should);
  Result<std::vector<Held>> host(NodeId from, const calls::Watch& order);
  Status begin_hosting(NodeId from, const calls::Watch& order);

  vdiskmap::Maps& maps_;
  Holds& holds_;
  Roster& roster_;
  Gate& gate_;
  const Clock& clock_;
  const std::chrono::milliseconds absence_;
  OpenDisks* open_ = nullptr;

  std::atomic<bool> has_turn_ = false;  // Or is just taking it.
  std::atomic<bool> is_turn_wanted_ = false;
  std::atomic<uint64_t> watches_ = 0;
  std::mutex mutex_;
  metastore::Version turn_;
  std::map<std::pair<NodeId, uint64_t>, Hosted> hosted_;
};

}  // namespace vdisk::blockdev
