// Notes each failed sync as the name of an empty file, which needs no descriptor, no sync to
// outlive the process and no space on a full drive. The note goes into several folders, since the
// store's own file system may be the one that has failed.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/mutex.h"
#include "blockdev/io/failed_syncs.h"

namespace vdisk::blockdev {

// Thread-safe. A folder that cannot be written to is skipped.
class FailedSyncFiles final : public FailedSyncs {
 public:
  struct Note {
    vdiskmap::DiskId disk;
    GroupId group;
    RecordNo end;
    Outcome outcome = Outcome::kUnknown;
    bool is_reported = false;

    bool operator==(const Note&) const = default;
  };

  // Reads the notes of `store` in `folders`.
  FailedSyncFiles(FileSystem& files, vdiskmap::GroupMap& groups, StoreId store,
                  std::vector<std::string> folders);

  void note(vdiskmap::DiskId disk, GroupId group, RecordNo end) override;
  void note_reported(vdiskmap::DiskId disk) override;
  void forget(vdiskmap::DiskId disk) override;
  void forget_intact(vdiskmap::DiskId disk) override;
  void forget_reported(vdiskmap::DiskId disk) override;
  // On one machine a disk closes only when its clients have gone.
  void note_closed_after_report(vdiskmap::DiskId disk) override { forget_reported(disk); }
  void note_stopping() override { is_stopping_ = true; }
  void write_delayed() override;
  Result<Outcome> assess(vdiskmap::DiskId disk) override;
  std::map<vdiskmap::DiskId, Outcome> list() override;

  // Drops the group's notes, because its records have been stored after all, or because the note is
  // now kept in the metastore.
  void withdraw(GroupId group);
  std::vector<Note> notes();

 private:
  std::string name_of(const Note& note) const;
  void load(const std::string& name);
  // Returns false if a shortage kept the note from being written to some folder.
  bool add_locked(const Note& note) VDISK_REQUIRES(writing_);
  void remove_locked(const Note& note) VDISK_REQUIRES(writing_);
  void replace_locked(const Note& old, const Note& note) VDISK_REQUIRES(writing_);
  template <typename Predicate>
  std::vector<Note> find(const Predicate& matches);

  const std::shared_ptr<FileSystem> files_;
  vdiskmap::GroupMap& groups_;
  const StoreId store_;
  const std::vector<std::string> folders_;
  Mutex writing_;  // Held across changes to the folders. Taken before mutex_.
  std::atomic<bool> is_stopping_ = false;
  std::atomic<bool> has_delayed_ = false;
  // The files of these notes stay until those of their successors have been written.
  std::vector<Note> replaced_ VDISK_GUARDED_BY(writing_);
  Mutex mutex_;
  // Whoever changes these holds writing_ too. A crash may have left several for one group.
  std::vector<Note> notes_ VDISK_GUARDED_BY(mutex_);
};

}  // namespace vdisk::blockdev
