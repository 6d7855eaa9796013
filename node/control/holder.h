// The process that has a store open is its holder. A Holder is all that this takes: the store's
// lock, the Node, the background threads, and the sockets at which other processes reach the store.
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

// Why a process wants the store, which decides what it runs while it is the holder.
enum class Role : uint8_t {
  // A short command. It does not listen, so other commands wait for it to end.
  kBrief,
  // A long command. It answers other commands, and checkpoints in the background.
  kLong,
  // Like kLong, and it also runs the scheduled passes and the health checks. While a mount is only
  // a client, it does not keep the holder from leaving.
  kMount,
  // The NBD server. It runs all that a mount runs.
  kServer,
};

class Holder {
 public:
  // `lock` comes from folder.try_hold(), and `folder` must outlive the holder.
  static Result<std::unique_ptr<Holder>> start(const StoreFolder& folder, StoreLock lock, Role role,
                                               const Options& options);
  Holder(const Holder&) = delete;
  // Calls drain() first, unless the role is kServer. A server cancels its clients' calls instead.
  ~Holder();

  // Returns once no other command has a session. From then on, new sessions are refused.
  void drain();

  Node& node() { return *node_; }
  Control& control() { return *control_; }
  HealthMonitor& health() { return *health_; }

 private:
  Holder(StoreLock lock, Role role) : lock_(std::move(lock)), role_(role) {}

  Status listen(const StoreFolder& folder);
  void watch_files(const StoreFolder& folder);

  StoreLock lock_;
  UniqueFd server_lock_;  // Set only if the lock file was deleted and had to be made again.
  const Role role_;
  PinnedFileSystem files_;
  const Clock& clock_ = Clock::system();
  std::unique_ptr<Node> node_;
  std::optional<FailedReadFile> failed_reads_;
  std::unique_ptr<FolderWatch> watch_;
  std::unique_ptr<HealthMonitor> health_;
  std::unique_ptr<Control> control_;
  std::optional<Ticker> background_;
  std::optional<Schedule> schedule_;
  // If a socket is deleted, a new server takes its path. The old server stays for its clients.
  std::vector<std::unique_ptr<DataServer>> data_servers_;
  std::vector<std::unique_ptr<ControlServer>> servers_;
  std::optional<Ticker> watching_;
};

}  // namespace vdisk::node
