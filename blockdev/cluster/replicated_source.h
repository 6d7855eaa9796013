// Reads a group from the nearest copy that is good. The checksums are those that the writer made,
// and are checked here.
#pragma once

#include "blockdev/cluster/replicated_group.h"
#include "extentstore/group_reader.h"

namespace vdisk::blockdev {

// What the readers of all groups share. Thread-safe.
struct Reading {
  // Bytes that clients have lately read, of the groups that they have read most.
  void add_heat(GroupId group, uint64_t bytes);
  std::map<GroupId, uint64_t> heat();
  void cool();

  vdiskmap::GroupMap& map;
  NodeDirectory& directory;
  ReplicaServer& replica_server;
  const Clock& clock;
  // Until when this node's own copies are read last, as one was slow.
  std::atomic<std::chrono::microseconds> own_is_slow_until = {};

  std::mutex mutex = {};
  std::map<GroupId, uint64_t> bytes_read = {};
};

class ReplicatedSource final : public GroupSource {
 public:
  // `writer` is the group while this node writes it.
  ReplicatedSource(Reading& reading, StoreId store, GroupId id, const vdiskmap::GroupRecord& record,
                   std::weak_ptr<ReplicatedGroup> writer);

  Status read(RecordNo first, std::span<char> blocks) const override;
  Status read_each(std::span<const Stretch> stretches) const override;
  Status read_slice(uint64_t offset, uint64_t length, std::span<char> blocks) const override;
  void prefetch(uint64_t offset, uint64_t length) const override;
  void drop_cached() const override;
  bool seems_cached() const override;
  void note_use(uint64_t bytes) const override;

 private:
  using Use = std::function<Status(const extentstore::GroupFile&)>;

  std::shared_ptr<const Replicas> replicas() const;
  std::shared_ptr<const extentstore::GroupFile> own_file() const;
  bool prefers_own() const;
  // Waits until the copies have the records that the stretch needs.
  Status await(const Stretch& stretch) const;
  Status use_any(const Use& use) const;
  // Tries the copies in that order.
  Status use_each(Replicas left, const Use& use) const;
  Replicas nearest_first(Replicas replicas) const;

  Reading& reading_;
  const extentstore::GroupIdentity identity_;
  const std::string name_;
  const std::weak_ptr<ReplicatedGroup> writer_;
  mutable std::mutex mutex_;
  mutable std::shared_ptr<const Replicas> replicas_;
  mutable std::atomic<uint64_t> used_ = 0;
};

}  // namespace vdisk::blockdev
