// The syncs of disks' journals that have failed, remembered across restarts.
//
// A client that reconnects after a restart does not send its unflushed writes again, and takes its
// next flush to cover them. So a failed sync must outlive the process, until a client has had it
// as an error.
//
// Each is noted as the name of an empty file, which needs no sync to outlive the process and no
// room on a full drive. The note goes into several folders, since the store's own file system may
// be the one that has failed.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

// Thread-safe. A folder that cannot be written to is passed over.
class FailedSyncs {
 public:
  // From the least serious to the most.
  enum class Outcome : uint8_t {
    kNone,
    kIntact,   // Recovery found all the writes. The disk's next flush fails once.
    kUnknown,  // The disk has not been recovered since.
    kLost,     // Clients' requests fail.
  };

  // Reads the notes of `store` in `folders`.
  FailedSyncs(FileSystem& files, StoreId store, std::vector<std::string> folders);

  // The group's records before `end` were acknowledged, and may not have been stored.
  void note(vdiskmap::DiskId disk, GroupId group, RecordNo end);
  // They have been stored after all, before anyone could rely on them.
  void withdraw(GroupId group);
  // A client of the disk has had an error for it.
  void note_reported(vdiskmap::DiskId disk);
  void forget(vdiskmap::DiskId disk);
  void forget_intact(vdiskmap::DiskId disk);
  // The disk's clients have gone, so those that have had an error have had their last.
  void forget_reported(vdiskmap::DiskId disk);
  // The server is stopping, so from now on a client that goes will come back.
  void note_stopping() { is_stopping_ = true; }
  // Writes the notes that a shortage kept from being written. Call it regularly.
  void write_delayed();

  // For a disk whose journal has just been recovered. Never kUnknown.
  Result<Outcome> assess(vdiskmap::DiskId disk, vdiskmap::GroupMap& groups);
  std::map<vdiskmap::DiskId, Outcome> list();
  // One line, with the next step.
  static std::string describe(const std::string& disk, Outcome outcome);

 private:
  struct Note {
    vdiskmap::DiskId disk;
    GroupId group;
    RecordNo end;
    Outcome outcome = Outcome::kUnknown;
    bool is_reported = false;

    bool operator==(const Note&) const = default;
  };

  std::string name_of(const Note& note) const;
  void load(const std::string& name);
  // False if a shortage kept it from some folder.
  bool add_locked(const Note& note);
  void remove_locked(const Note& note);
  void replace_locked(const Note& old, const Note& note);
  template <typename Predicate>
  std::vector<Note> find_locked(const Predicate& matches) const;

  const std::shared_ptr<FileSystem> files_;
  const StoreId store_;
  const std::vector<std::string> folders_;
  std::mutex writing_;  // Held across changes to the folders. Taken before mutex_.
  std::atomic<bool> is_stopping_ = false;
  std::atomic<bool> has_delayed_ = false;
  std::vector<Note> replaced_;  // Their files stay until those of their successors are written.
  std::mutex mutex_;
  std::vector<Note> notes_;  // Changed under both. A crash may have left several for one group.
};

}  // namespace vdisk::blockdev
