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
    kIntact,   // Recovery found all the writes. The disk's next flush fails once.
    kUnknown,  // The group has not been sealed since.
    kLost,     // Clients' requests fail.
  };

  virtual ~FailedSyncs() = default;

  // The group's records before `end` were acknowledged, and may not have been stored.
  virtual void note(vdiskmap::DiskId disk, GroupId group, RecordNo end) = 0;
  // A client of the disk has had an error for it.
  virtual void note_reported(vdiskmap::DiskId disk) = 0;
  virtual void forget(vdiskmap::DiskId disk) = 0;
  virtual void forget_intact(vdiskmap::DiskId disk) = 0;
  // The disk's clients have gone, so those that have had an error have had their last.
  virtual void forget_reported(vdiskmap::DiskId disk) = 0;
  // The open disk is closing, after a call of note_reported().
  virtual void note_closed_after_report(vdiskmap::DiskId disk) = 0;
  // The server is stopping, so from now on a client that goes will come back.
  virtual void note_stopping() = 0;
  // Stores the notes that could not be stored at once. Call it regularly.
  virtual void write_delayed() = 0;

  // Holds the disk's notes against its groups. Not kUnknown if its journal has just been recovered.
  virtual Result<Outcome> assess(vdiskmap::DiskId disk) = 0;
  virtual std::map<vdiskmap::DiskId, Outcome> list() = 0;
};

}  // namespace vdisk::blockdev
