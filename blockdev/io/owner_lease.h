#pragma once

#include <functional>
#include <memory>

#include "blockdev/io/owned_record.h"

namespace vdisk::blockdev {

// An open disk's assurance that no other node has begun to serve it. Fencing already keeps a
// replaced owner from changing the disk. The lease also keeps it from serving stale reads. Each
// OwnerProtocol has its own kind. Thread-safe.
class OwnerLease {
 public:
  virtual ~OwnerLease() = default;

  // Called before each request except a prefetch. It renews the lease if that is due, and fails
  // with kFenced if the disk has another owner.
  virtual Status confirm() = 0;
  // Asks the catalog now, however long the lease has left.
  virtual Status renew() = 0;
  // Gives a closed disk up for good, so that `successor` need not wait for the lease to expire.
  // Without a successor, any node may take the disk.
  virtual Status release(NodeId successor) = 0;

  // Whether the leases of all earlier owners have expired. Until then such an owner may be serving
  // reads, so confirm() and release() wait, as await_exclusive() does.
  virtual bool is_exclusive() { return true; }
  virtual void await_exclusive() {}
};

using MakeOwnerLease = std::function<std::unique_ptr<OwnerLease>(OwnedRecord&)>;

}  // namespace vdisk::blockdev
