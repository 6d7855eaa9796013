// A store, wired together. Outside a cluster it starts no thread, and it takes no lock: see Holder.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "blockdev/catalog/disks.h"
#include "blockdev/catalog/single_machine.h"
#include "blockdev/cluster/cluster.h"
#include "blockdev/space/space_manager.h"
#include "metastore/options.h"
#include "node/cluster/membership.h"
#include "node/folder/store_label.h"
#include "node/store/status.h"

namespace vdisk::node {

struct Options {
  bool create = false;  // Make the store if its folder is absent or empty.
  size_t map_cache_bytes = 64 * kMiB;
  bool keep_reserve = true;
  bool passing = true;          // In a cluster: it will not stay for long.
  std::string metrics_address;  // For a server.
  std::chrono::milliseconds client_timeout = std::chrono::seconds(120);  // For a server.
  metastore::Options metastore;
  blockdev::Options blockdev;
  Log log = [](std::string_view) {};
  // Why the front end cannot serve its clients just now, one line each, for status and the metrics.
  // It is called from any thread, and must not block.
  std::function<std::vector<std::string>()> front_end_problems = [] {
    return std::vector<std::string>();
  };
};

// Thread-safe.
class Node {
 public:
  static constexpr size_t kMaxDrives = 64;

  // `folder` is absolute. `files` and `clock` must outlive the node.
  static Result<std::unique_ptr<Node>> open(FileSystem& files, const Clock& clock,
                                            const std::string& folder, const Options& options);

  Node(const Node&) = delete;
  ~Node() { leave(); }

  blockdev::Disks& disks() { return disks_; }
  vdiskmap::Maps& maps() { return maps_; }
  blockdev::SpaceManager& space() { return space_; }
  const blockdev::Seams& seams() const { return seams_; }
  blockdev::GarbageBudget& budget() { return budget_; }
  const Clock& clock() const { return clock_; }
  const Options& options() const { return options_; }
  // kRefused outside a cluster.
  Result<Membership*> membership();
  // Null outside one.
  blockdev::Cluster* cluster() { return cluster_.get(); }
  Result<NodeId> set_standing(const std::string& name, metastore::frsm::Standing standing,
                              bool force);
  // Before a stop: gives its disks and ranges up to the other nodes. It is of no use afterwards.
  void leave();

  // Background work; call it about ten times a second, from one thread.
  void maintain();

  // `folder` is absolute, and absent or empty.
  Status add_drive(const std::string& folder);
  // Forgets a drive that has failed, once the group map lists nothing on it.
  Status remove_drive(const std::string& folder);
  StoreLabel label();

  // Each checks one part, and may wait as long as that part hangs.
  StoreStatus check_drives();
  StoreStatus check_cluster();
  StoreStatus check_catalog();
  StoreStatus check_disks();
  StoreStatus check_copies();
  StoreStatus check_passes();
  // All of those, in turn. A HealthMonitor does more, and within a time limit.
  StoreStatus status();
  // False while calls to the metadata would only wait for other nodes.
  bool has_metadata_quorum();
  // As Space::usage, with the metadata and the reserve.
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace);

 private:
  // One of the first two.
  struct Metadata {
    std::unique_ptr<metastore::Store> local;
    std::unique_ptr<Membership> cluster;
    std::shared_ptr<metastore::HistoryMarks> marks;

    metastore::Store& store() const { return local ? *local : cluster->store(); }
  };

  static Result<Metadata> open_metadata(FileSystem& files, const std::string& folder,
                                        const StoreLabel& label, const Options& options);
  Node(FileSystem& files, const Clock& clock, std::string folder, StoreLabel label,
       Metadata metadata, const Options& options);
  void retire_absent_drives();
  void sweep();
  void keep_marks_on_drives();
  void open_drive(const DriveEntry& drive);
  std::string path_of(const DriveEntry& drive) const;
  bool has_drive(DriveId id);

  FileSystem& files_;
  const Clock& clock_;
  const Options options_;
  const std::string folder_;
  std::mutex label_mutex_;
  StoreLabel label_;
  const Metadata metadata_;
  bool is_swept_ = false;
  vdiskmap::Maps maps_;
  extentstore::Drives drives_;

  blockdev::GarbageBudget budget_;
  const std::shared_ptr<blockdev::FailedSyncFiles> failed_syncs_;
  const std::unique_ptr<blockdev::Cluster> cluster_;
  const std::unique_ptr<blockdev::SingleMachine> single_machine_;
  const blockdev::Seams seams_;
  std::once_flag left_;
  blockdev::Disks disks_;
  blockdev::SpaceManager space_;
};

}  // namespace vdisk::node
