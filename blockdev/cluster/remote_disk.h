#pragma once

#include <atomic>

#include "blockdev/cluster/calls.h"

namespace vdisk::blockdev {

// A disk that another node has open. Its calls are kConflict once that is no longer so, and after
// any that is kUnavailable it must be replaced by one of a later session.
class RemoteDisk final : public Device {
 public:
  RemoteDisk(Peers& peers, const vdiskmap::DiskRecord& record, uint64_t session)
      : peers_(peers),
        owner_(record.owner),
        disk_(record.id),
        epoch_(record.epoch),
        session_(session),
        size_(record.content.size) {}

  // The owner has said that it should be this node's.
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
