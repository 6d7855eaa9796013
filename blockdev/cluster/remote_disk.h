// A disk that another node has open. Each request is forwarded to that node's OwnerServer.
#pragma once

#include <atomic>

#include "blockdev/cluster/calls.h"

namespace vdisk::blockdev {

// Its calls fail with kConflict once the owner no longer has the disk open in that epoch. After
// kUnavailable a request's outcome is unknown, so Router must replace this object by one with a
// later session (see calls::Forward).
class RemoteDisk final : public Device {
 public:
  RemoteDisk(Peers& peers, const vdiskmap::DiskRecord& record, uint64_t session)
      : peers_(peers),
        owner_(record.owner),
        disk_(record.id),
        epoch_(record.epoch),
        session_(session),
        size_(record.content.size) {}

  // Whether the owner has said that most requests come from this node, which should take the disk.
  bool should_move() const { return should_move_; }

  uint64_t size() override { return size_; }
  bool read_only() override { return false; }
  Status read(uint64_t offset, std::span<char> buffer) override;
  Status write(uint64_t offset, std::string_view bytes) override;
  Status zero(uint64_t offset, uint64_t length) override;
  Status flush() override;
  Result<std::vector<Range>> ranges(uint64_t offset, uint64_t length) override;
  Status prefetch(uint64_t offset, uint64_t length) override;

 private:
  Result<calls::Forwarded> forward(calls::Forward::Kind kind, uint64_t offset, uint64_t length,
                                   std::string_view body = {});

  Peers& peers_;
  const NodeId owner_;
  const vdiskmap::DiskId disk_;
  const vdiskmap::Epoch epoch_;
  const uint64_t session_;
  std::atomic<uint64_t> size_;
  std::atomic<bool> should_move_ = false;
};

}  // namespace vdisk::blockdev
