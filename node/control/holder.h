// A store held by this process, on the real file system.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/clock.h"
#include "base/pinned_file_system.h"
#include "base/ticker.h"
#include "node/control/control_server.h"
#include "node/control/data_server.h"
#include "node/folder/store_folder.h"
#include "node/health/failed_read_file.h"
#include "node/health/folder_watch.h"
#include "node/health/monitor.h"
#include "node/store/node.h"
#include "node/store/schedule.h"

namespace vdisk::node {

enum class Role : uint8_t {
  kBrief,   // A short command. Others wait for it to end.
  kLong,    // A long one. It answers the others, and checkpoints in the background.
  kMount,   // Also runs the passes. As a client, it keeps no holder from leaving.
  kServer,  // Also runs the passes, and serves NBD.
};

class Holder {
 public:
  // `lock` comes from folder.try_hold(), and `folder` must outlive the holder.
  static Result<std::unique_ptr<Holder>> start(const StoreFolder& folder, StoreLock lock, Role role,
                                               const Options& options);
  Holder(const Holder&) = delete;
  // Drains first, unless it is a server.
  ~Holder();

  // Returns once no other command has a session; from then on none gets one.
  void drain();

  Node& node() { return *node_; }
  Control& control() { return *control_; }
  HealthMonitor& health() { return *health_; }

 private:
  Holder(StoreLock lock, Role role) : lock_(std::move(lock)), role_(role) {}

  Status listen(const StoreFolder& folder);
  void watch_files(const StoreFolder& folder);

  StoreLock lock_;
  UniqueFd server_lock_;  // Only if the lock file had to be made again.
  const Role role_;
  PinnedFileSystem files_;
  const SystemClock clock_{};
  std::unique_ptr<Node> node_;
  std::optional<FailedReadFile> failed_reads_;
  std::unique_ptr<FolderWatch> watch_;
  std::unique_ptr<HealthMonitor> health_;
  std::unique_ptr<Control> control_;
  std::optional<Ticker> background_;
  std::optional<Schedule> schedule_;
  // One whose socket was deleted stays beside its successor, for the clients that it has.
  std::vector<std::unique_ptr<DataServer>> data_servers_;
  std::vector<std::unique_ptr<ControlServer>> servers_;
  std::optional<Ticker> watching_;
};

}  // namespace vdisk::node
