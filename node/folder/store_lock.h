// The lock that makes a process the holder of a store: the only process that has it open.
//
// It consists of two flock() locks. The first is on the store's folder, and is the only one that
// release 0.1.0 knows. NFS and FUSE keep a lock on a folder within the machine that took it, but
// pass a lock on a file to the server. So the second lock is on the holder file, and keeps out
// other machines. That file also has a note on who the holder is, for error messages.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/result.h"
#include "base/unique_fd.h"

namespace vdisk::node {

// The process that holds a store, as it has described itself in the holder file.
struct HolderNote {
  int64_t pid = 0;
  std::string host;
  bool is_local = false;  // The reader shares the holder's machine and pid namespace.

  // Whether the holder is local and has been stopped by a signal, as by Ctrl-Z.
  bool is_stopped() const;
  // Says why the holder may not be answering, and what to do. For example: "process 12 holds it,
  // and is stopped; resume it with 'kill -CONT 12'".
  std::string explain_silence() const;
};

// `folder` is a descriptor of the store's folder. Returns none unless a process has the holder file
// locked, and has written a valid note.
std::optional<HolderNote> read_holder_note(int folder);

class StoreLock {
 public:
  StoreLock() = default;
  // `folder` is open and locked, and `path` names it in errors.
  StoreLock(UniqueFd folder, std::string path)
      : folder_(std::move(folder)), path_(std::move(path)) {}
  StoreLock(StoreLock&&) = default;
  StoreLock& operator=(StoreLock&&) = default;
  // Removes the holder file if the folder has not become a store.
  ~StoreLock();

  // Locks the holder file, and creates it if it is absent. Call it again if the file has been
  // removed or replaced. Fails with kBusy if another process has locked it.
  Status lock_holder_file();
  // Writes this process's pid and host into the holder file. A holder also repeats these two calls,
  // to find out whether the store's file system still takes writes.
  Status write_note() const;
  Status sync_note() const;

 private:
  UniqueFd folder_;
  UniqueFd file_;
  std::string path_;
};

}  // namespace vdisk::node
