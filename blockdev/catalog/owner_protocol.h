// The seam for who owns a disk. Only a disk's owner has it open. On one machine the process that
// holds the store owns every disk (LocalOwnerProtocol). In a cluster a disk passes from node to
// node (ClusterOwnerProtocol, which also describes what happens when an owner dies).
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "blockdev/io/device.h"
#include "blockdev/io/owner_lease.h"

namespace vdisk::blockdev {

class OpenDisks;

// How hard to try for a disk that another node owns. Each level also does what those before it do.
enum class Takeover : uint8_t {
  kIfAbandoned,     // Take it if its owner has closed it, or has been silent for Options::absence.
  kIfPresumedDead,  // Also after OwnerLocator::kPresumedDead of silence, since a client is waiting.
  kAskOnce,         // Ask an owner that is using it, once, to hand it over.
  kForce,           // Keep asking, for up to Options::patience.
};

// When a new owner waits for the leases of earlier owners to expire.
enum class LeaseWait : bool {
  kNow,    // Before take() returns, even if the disk could not be recovered.
  kLater,  // In the calls of its own OwnerLease, so that the waits for many disks can overlap.
};

// A client's use of a disk or snapshot, as nodes tell each other of it.
struct AttachmentInfo {
  NodeId node;
  vdiskmap::DiskId disk;
  std::string snapshot;  // Empty for the disk itself.
  std::string known_as;  // The disk's name when the client attached.
};

// Thread-safe.
class OwnerProtocol {
 public:
  // Recovers a disk from its record, which was taken within the guard.
  using Recover =
      std::function<Status(const ReadGuard&, const vdiskmap::DiskRecord&, const MakeOwnerLease&)>;

  virtual ~OwnerProtocol() = default;

  virtual NodeId self() const = 0;

  // Makes this node the disk's owner, in a new epoch, and calls `recover`. It fails with kBusy if
  // another node is using the disk, and keeps it.
  virtual Status take(vdiskmap::DiskId disk, Takeover takeover, LeaseWait wait,
                      const Recover& recover) = 0;
  // Whether take() may fail with `error` although nothing is wrong with the disk, so that status
  // must not report it as broken.
  virtual bool is_transient(const Error& error) const = 0;

  // Returns a device that takes each request to the disk's owner, whichever node that is then.
  virtual std::unique_ptr<Device> attach(OpenDisks& open, const vdiskmap::DiskRecord& disk) = 0;
  // The attachments on the other nodes. Nodes that do not answer are left out.
  virtual std::vector<AttachmentInfo> remote_attachments() = 0;
  // A node's name, for messages.
  virtual std::string name_of(NodeId node) = 0;
};

}  // namespace vdisk::blockdev
