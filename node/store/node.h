// An open store, with all its layers wired together. It does not take the store's lock, and it runs
// no background work by itself: Holder (node/control) adds the lock, and Schedule the work.
#pragma once

#include <memory>
#include <string>

#include "blockdev/space/space_manager.h"
#include "node/store/deployment.h"

namespace vdisk::node {

// Thread-safe.
class Node {
 public:
  static constexpr size_t kMaxDrives = 64;

  // `folder` is absolute. `files` and `clock` must outlive the node.
  static Result<std::unique_ptr<Node>> open(FileSystem& files, const Clock& clock,
                                            const std::string& folder, const Options& options);

  Node(const Node&) = delete;
  ~Node();

  blockdev::Disks& disks() { return *disks_; }
  blockdev::SpaceManager& space() { return *space_; }
  Deployment& deployment() { return *deployment_; }
  vdiskmap::Maps& maps() { return deployment_->maps(); }
  blockdev::Seams seams() { return deployment_->seams(); }
  blockdev::GarbageBudget& budget() { return deployment_->budget(); }
  const Clock& clock() const { return clock_; }
  const Options& options() const { return options_; }

  // These two fail with kRefused outside a cluster.
  Status restore_layout(bool force) { return deployment_->restore_layout(force); }
  Result<NodeId> set_standing(const std::string& name, metastore::frsm::MemberState standing,
                              bool force) {
    return deployment_->set_standing(name, standing, force);
  }
  // Prepares for a stop. A cluster's node gives its disks and key ranges up to the other nodes, and
  // is of no use afterwards.
  void leave() { deployment_->leave(); }

  // Moves the store, or its whole cluster, to the newest format, and returns the format that it
  // had. Older releases are locked out first. In a cluster, that fails and changes nothing unless
  // every member is up and of this release. A call that was interrupted can be made again.
  Result<vdiskmap::Format> upgrade(const blockdev::Pace& pace);
  // The format as users see it. It stays kConverting until the upgrade's audit has ended too.
  Result<vdiskmap::Format> format();

  // Probes the drives and checkpoints the disks. Only one thread calls this, about ten times a
  // second.
  void maintain();

  // `folder` is absolute, and absent or empty.
  Status add_drive(const std::string& folder);
  // Forgets a drive that has failed, once the group map lists nothing on it.
  Status remove_drive(const std::string& folder);
  StoreLabel label();

  // Each of these checks one part for status, and may wait as long as that part hangs.
  StoreStatus check_drives();
  StoreStatus check_cluster() { return deployment_->check_members(); }
  StoreStatus check_catalog();
  StoreStatus check_disks();
  StoreStatus check_copies() { return deployment_->check_replicas(space_->health()); }
  StoreStatus check_passes();
  // Runs all those checks in turn. A HealthMonitor checks more, and within a time limit.
  StoreStatus status();
  // False while calls to the metastore would only wait for other nodes.
  bool has_metadata_quorum() { return deployment_->has_metadata_quorum(); }
  // Does what SpaceManager::usage does, and adds the metadata and the reserve file.
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace);

 private:
  Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
       Options options);

  void open_drive(const StoreLabel& label, const DriveEntry& drive);
  std::string path_of(const DriveEntry& drive) const;
  bool has_drive(DriveId id);
  Status raise_label();

  FileSystem& files_;
  const Clock& clock_;
  const std::string folder_;
  const Options options_;
  Mutex label_mutex_;
  StoreLabel label_ VDISK_GUARDED_BY(label_mutex_);

  // open() sets these three, in this order.
  std::unique_ptr<Deployment> deployment_;
  std::optional<blockdev::Disks> disks_;
  std::optional<blockdev::SpaceManager> space_;
};

}  // namespace vdisk::node
