#pragma once

#include "blockdev/catalog/owner_protocol.h"
#include "blockdev/catalog/retrier.h"

namespace vdisk::blockdev {

// On one machine the store's lock (node/folder/store_lock.h) admits one process at a time. So a
// disk's last owner has ended, and taking the disk only raises its epoch. When a server dies, the
// next one opens each disk at its first use, and replays its journal then.
class LocalOwnerProtocol final : public OwnerProtocol {
 public:
  LocalOwnerProtocol(vdiskmap::DiskCatalog& catalog, GuardRegistry& guards, NodeId self,
                     const Retrier& retrier)
      : catalog_(catalog), guards_(guards), self_(self), retrier_(retrier) {}

  NodeId self() const override { return self_; }
  Status take(vdiskmap::DiskId disk, Takeover takeover, LeaseWait wait,
              const Recover& recover) override;
  bool is_transient(const Error& error) const override { return error.code == Code::kExhausted; }
  std::unique_ptr<Device> attach(OpenDisks& open, const vdiskmap::DiskRecord& disk) override;
  std::vector<AttachmentInfo> remote_attachments() override { return {}; }
  std::string name_of(NodeId /*node*/) override { return ""; }

 private:
  vdiskmap::DiskCatalog& catalog_;
  GuardRegistry& guards_;
  const NodeId self_;
  const Retrier retrier_;
};

}  // namespace vdisk::blockdev
