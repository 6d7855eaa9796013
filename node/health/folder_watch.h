// Notices when somebody deletes or replaces the store's folder, label, locks, reserve file or
// sockets. A process that holds the store has these open or has read them, so it would otherwise
// not miss them until its next start.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "node/folder/store_folder.h"
#include "node/store/node.h"

namespace vdisk::node {

// Thread-safe. Its calls wait as long as the store's file system hangs.
class FolderWatch {
 public:
  // `folder`, `node` and `lock` must outlive the watch.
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
  // Does what tend() does, and finds out whether the store's file system still takes a write.
  StoreStatus check();

 private:
  using Identity = std::pair<dev_t, ino_t>;

  struct Watched {
    std::string path;
    std::string shown;  // The path as users know it.
    Cause cause;
    Health severity;
    const char* effect;  // What losing the file means, and what to do then.
    std::function<Status()> restore = {};
    Identity identity = {};
    // False for a socket that nbdkit made before it changed its user.
    bool was_writable = false;
  };

  static Result<Identity> identity_of(const std::string& path);
  void watch(Watched file);
  Watched in_folder(const char* name, Cause cause, Health severity, const char* effect) const;
  void check_file(Watched& file, bool may_restore, StoreStatus& status);
  Status check_label();
  StoreStatus check_files() VDISK_REQUIRES(mutex_);

  const StoreFolder& folder_;
  Node& node_;
  const StoreLock& lock_;
  const Log log_;
  const Clock& clock_ = node_.clock();
  Mutex mutex_;
  std::vector<Watched> files_ VDISK_GUARDED_BY(mutex_);
  bool is_restoring_ VDISK_GUARDED_BY(mutex_) = true;
  std::vector<std::string> logged_ VDISK_GUARDED_BY(mutex_);
  Clock::Time next_sync_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::node
