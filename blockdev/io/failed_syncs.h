// The syncs of disks' journals that have failed, remembered across restarts.
//
// A client that reconnects after a restart does not send its unflushed writes again, and takes its
// next flush to cover them. So a failed sync must outlive the process, until a client has had it
// as an error.
#pragma once

#include <map>

#include "vdiskmap/group_map.h"

namespace vdisk::blockdev {

// Thread-safe.
class FailedSyncs {
 public:
  // From the least serious to the most.
  enum class Outcome : uint8_t {
    kNone,
    kIntact,   // Recovery found every write that is known of. The disk's next flush fails once.
    kUnknown,  // The group has not been sealed since.
    kLost,     // Clients' requests fail.
  };

  virtual ~FailedSyncs() = default;

  // Notes a failed sync. The group's records before `end` were acknowledged, and may be lost.
  virtual void note(vdiskmap::DiskId disk, GroupId group, RecordNo end) = 0;
  // Notes that a client of the disk has had an error for the failed sync.
  virtual void note_reported(vdiskmap::DiskId disk) = 0;
  // Drops all notes of a disk that has been deleted or rolled back.
  virtual void forget(vdiskmap::DiskId disk) = 0;
  // Drops the notes whose outcome is kIntact, once a flush has failed for them.
  virtual void forget_intact(vdiskmap::DiskId disk) = 0;
  // Drops the notes that have been reported. The disk's clients have left after seeing the error,
  // so the next client starts afresh.
  virtual void forget_reported(vdiskmap::DiskId disk) = 0;
  // The open disk is closing, after a call of note_reported().
  virtual void note_closed_after_report(vdiskmap::DiskId disk) = 0;
  // The server is stopping. A client that leaves from now on will reconnect, so its notes must
  // stay.
  virtual void note_stopping() = 0;
  // Stores the notes that could not be stored at once. Call it regularly.
  virtual void write_delayed() = 0;

  // Compares the disk's notes with the lengths at which their groups were sealed, and returns the
  // worst outcome. That is never kUnknown right after the disk's journal has been recovered.
  virtual Result<Outcome> assess(vdiskmap::DiskId disk) = 0;
  // The worst outcome of each disk that has a note.
  virtual std::map<vdiskmap::DiskId, Outcome> list() = 0;
};

}  // namespace vdisk::blockdev
