// The right to open a store.
//
// It is two locks. Release 0.1.0 knows only the one on the folder, which NFS and FUSE keep on the
// machine that took it. They do pass on a lock on a file, so the second is on the holder file.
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
  bool is_local = false;  // Its pid means the same to the process that reads the note.

  bool is_stopped() const;
  // Such as "process 12 holds it, and is stopped; resume it with 'kill -CONT 12'".
  std::string explain_silence() const;
};

// None unless a process holds the holder file of the open `folder`.
std::optional<HolderNote> read_holder_note(int folder);

class StoreLock {
 public:
  StoreLock() = default;
  // `folder` is open and locked, and `path` names it in errors.
  StoreLock(UniqueFd folder, std::string path)
      : folder_(std::move(folder)), path_(std::move(path)) {}
  StoreLock(StoreLock&&) = default;
  StoreLock& operator=(StoreLock&&) = default;
  // Leaves no file in a folder that did not become a store.
  ~StoreLock();

  // Locks the file that now has the holder file's name, and makes it if it is absent. kBusy if
  // another process has locked it.
  Status lock_holder_file();
  // Names this process in the holder file.
  Status write_note() const;
  Status sync_note() const;

 private:
  UniqueFd folder_;
  UniqueFd file_;
  std::string path_;
};

}  // namespace vdisk::node
