// The other nodes, as far as a node's disks and passes have to mind them. As it stands here, there
// are none; blockdev/cluster has the rest.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "blockdev/io/device.h"
#include "blockdev/io/holds.h"
#include "blockdev/io/pace.h"
#include "vdiskmap/disk_catalog.h"
#include "vdiskmap/names.h"

namespace vdisk::blockdev {

// What to do about a disk that another node has.
enum class Want : uint8_t {
  kIfAbandoned,  // Take it only if that node has been silent for long.
  kIfFree,       // Also if it has been silent for a moment, since a client is waiting.
  kAsk,          // Also ask once for it to be handed over.
  kInsist,       // Ask until it is.
};

// Thread-safe.
class Others {
 public:
  // Lasts until it is destroyed.
  using Scope = std::shared_ptr<void>;

  // The others' side of a Holds::Watch.
  class Watch {
   public:
    virtual ~Watch() = default;
    virtual Status wait_for_steps() { return {}; }
    virtual Result<std::vector<Held>> take_pinned() { return std::vector<Held>(); }
    // Whether nothing has happened since it began that it could not see.
    virtual Status confirm() { return {}; }
  };

  struct Attached {
    NodeId node;
    vdiskmap::DiskId disk;
    std::string snapshot;
    std::string known_as;
  };

  virtual ~Others() = default;

  static Others& none() {
    static Others nobody;
    return nobody;
  }
  virtual bool exist() const { return false; }

  // Spans a change that makes a key refer to what was read from another, so that gc knows of it
  // even if this node then goes silent. Take it before the read, or before a CAS that confirms it.
  virtual Result<Scope> announce() { return Scope(); }
  // Only one that is `for_gc` accounts for the nodes that do not answer. It needs the turn.
  virtual Result<std::unique_ptr<Watch>> watch(bool /*for_gc*/) {
    return std::make_unique<Watch>();
  }
  // The cluster's one turn to run a pass that changes the store. With Want::kIfFree it soon gives
  // up, with kBusy.
  virtual Result<Scope> take_turn(Want /*want*/, const Pace& /*pace*/) { return Scope(); }
  virtual Status check_turn() { return {}; }
  // kBusy if there is a node that gc can neither ask nor do without.
  virtual Status check_attendance() { return {}; }
  virtual bool is_turn_wanted() { return false; }
  // Whether their clients have lately made requests.
  virtual bool are_busy() { return false; }
  // Has each do what Disks::checkpoint_all does.
  virtual void checkpoint_all(bool /*seal*/) {}

  // Returns the disk's record once no other node is using the disk, or the one that was is presumed
  // dead. kBusy if one is, and keeps it.
  virtual Result<std::optional<vdiskmap::DiskRecord>> claim(vdiskmap::DiskId /*disk*/,
                                                            Want /*want*/) {
    return std::nullopt;
  }
  // A disk, wherever it is served. Null if that can only be here.
  virtual std::unique_ptr<Device> attach(const vdiskmap::DiskRecord& /*disk*/) { return nullptr; }
  // As far as they answer.
  virtual std::vector<Attached> attachments() { return {}; }
  virtual std::string name_of(NodeId /*node*/) { return ""; }
};

}  // namespace vdisk::blockdev
