// Watches the files that a holder has open or has read, which it would otherwise not miss until its
// next start: the store's folder, label, locks, reserve and sockets.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "node/folder/store_folder.h"
#include "node/store/node.h"

namespace vdisk::node {

// Thread-safe. Its calls wait as long as the store's file system hangs.
class FolderWatch {
 public:
  // The first three must outlive it.
  FolderWatch(const StoreFolder& folder, Node& node, const StoreLock& lock, Log log);

  // Calls `restore` whenever the file `name` in the store's folder is no longer the one that it is
  // now. Only one call runs at a time.
  void keep(const char* name, Cause cause, std::function<Status()> restore);
  // Returns once no `restore` is running; from then on none is called.
  void stop_restoring();
  // Watches the Unix sockets at which this process listens now, which only a restart makes again.
  void watch_listening_sockets();

  // Restores what it can, and logs what has changed. It writes nothing if all is well.
  void tend();
  // The same, and finds out whether the store's file system still takes a write.
  StoreStatus check();

 private:
  using Identity = std::pair<dev_t, ino_t>;

  struct Watched {
    std::string path;
    std::string shown;  // The path as users know it.
    Cause cause;
    Health severity;
    const char* effect;  // Of losing it, and what to do then.
    std::function<Status()> restore = {};
    Identity identity = {};
    bool was_writable = false;  // A socket that nbdkit made before it changed its user is not.
  };

  static Result<Identity> identity_of(const std::string& path);
  void watch(Watched file);
  Watched in_folder(const char* name, Cause cause, Health severity, const char* effect) const;
  void check_file(Watched& file, bool may_restore, StoreStatus& status);
  Status check_label();
  StoreStatus check_files();

  const StoreFolder& folder_;
  Node& node_;
  const StoreLock& lock_;
  const Log log_;
  std::mutex mutex_;
  std::vector<Watched> files_;
  bool is_restoring_ = true;
  std::vector<std::string> logged_;
  std::chrono::steady_clock::time_point next_sync_;
};

}  // namespace vdisk::node
