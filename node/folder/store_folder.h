// A store's folder, and the locks in it by which processes share the store:
// - The holder is the one process that has the store open (see store_lock.h). Other processes reach
//   the store through its sockets.
// - The server is the one process that serves the store. It is the holder, or is waiting to be.
// - Any process may mark a disk as in use.
//
// The locks are the kernel's, so they end with their process, however that ends.
#pragma once

#include <string>

#include "base/result.h"
#include "base/unique_fd.h"
#include "node/folder/store_lock.h"

namespace vdisk::node {

// Keeps the folder open, so that its locks and sockets stay within reach if it is renamed.
class StoreFolder {
 public:
  // With `create`, makes the folder if it is absent.
  static Result<StoreFolder> open(const std::string& path, bool create);

  // The folder's absolute path when it was opened.
  const std::string& path() const { return path_; }
  // A path to `name` in the folder that fits a socket address, however long path() is. It is valid
  // only in this process, and only while this object lives.
  std::string short_path(const char* name) const;

  // Removes a stale socket named `name`, so that a new one can be bound. It refuses to remove a
  // folder, or a file that holds data.
  Status clear_socket(const char* name) const;

  // Makes this process the holder. Fails with kBusy if another process is.
  Result<StoreLock> try_hold() const;
  // Describes the holder. Returns none if there is none, or if it runs release 0.1.0, which writes
  // no note.
  std::optional<HolderNote> holder() const { return read_holder_note(fd_.get()); }
  // Makes this process the server, until the descriptor is closed. A server calls this first, and
  // then waits for any command to let go of the store. Fails with kBusy, after a short wait, if
  // there is a server already.
  Result<UniqueFd> become_server() const;
  // Whether a server holds the store, or is waiting to.
  bool has_server() const;

  // Marks the disk with that id as open in this process, until the descriptor is closed. The mark
  // lasts while the store passes from one holder to the next, which would not otherwise know of it.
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
