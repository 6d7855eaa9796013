// Which process has a store. The locks are the kernel's, so they end with the process, however
// it ends.
#pragma once

#include <string>

#include "base/result.h"
#include "base/unique_fd.h"
#include "node/folder/store_lock.h"

namespace vdisk::node {

// A store's folder, open.
class StoreFolder {
 public:
  // With `create`, makes the folder if it is absent.
  static Result<StoreFolder> open(const std::string& path, bool create);

  // Absolute.
  const std::string& path() const { return path_; }
  // A path to `name` in the folder that fits a socket address, however long path() is. Good in
  // this process, while this object lives.
  std::string short_path(const char* name) const;

  // Makes way for a socket named `name`. Refuses to remove anything that holds data.
  Status clear_socket(const char* name) const;

  // The right to open the store. kBusy if another process has it.
  Result<StoreLock> try_hold() const;
  // None if nobody holds the store, or release 0.1.0 does.
  std::optional<HolderNote> holder() const { return read_holder_note(fd_.get()); }
  // The right to serve it, which a server takes first, and then waits for any command to let go
  // of the store. kBusy, after a short wait, if there is a server already.
  Result<UniqueFd> become_server() const;
  // Whether a server holds the store, or is waiting to.
  bool has_server() const;

  // Says that this process has a disk open, also while no process holds the store to know that.
  Result<UniqueFd> mark_in_use(uint64_t disk) const;
  bool is_in_use(uint64_t disk) const;

 private:
  StoreFolder(std::string path, UniqueFd fd, bool create)
      : path_(std::move(path)), fd_(std::move(fd)), create_(create) {}
  Status check_owner() const;
  UniqueFd open_lock_file() const;
  bool is_locked(uint64_t byte) const;

  std::string path_;
  UniqueFd fd_;
  bool create_;
};

}  // namespace vdisk::node
