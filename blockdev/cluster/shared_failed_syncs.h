// A cluster's record of the syncs that have failed, and so may have lost acknowledged writes. Any
// node may be a disk's next owner, so the record is kept in the metastore. The metastore may be out
// of reach when a sync fails, so each failure is first noted in this node's files.
//
// A seal after a failure reads the replicas back from their drives. If it finds every acknowledged
// record, the failure is forgotten. So the outcome here is never kIntact.
#pragma once

#include "blockdev/io/failed_sync_files.h"
#include "vdiskmap/failed_sync_map.h"

namespace vdisk::blockdev {

class SharedFailedSyncs final : public FailedSyncs {
 public:
  SharedFailedSyncs(metastore::Store& store, vdiskmap::GroupMap& groups,
                    std::shared_ptr<FailedSyncFiles> files)
      : map_(store), groups_(groups), files_(std::move(files)) {}

  // Writes only to this node's files. The next assess() or write_delayed() publishes the note.
  void note(vdiskmap::DiskId disk, GroupId group, RecordNo end) override;
  // The router knows whether a client has had an error, and calls forget_reported() only then.
  void note_reported(vdiskmap::DiskId /*disk*/) override {}
  void forget(vdiskmap::DiskId disk) override;
  void forget_intact(vdiskmap::DiskId /*disk*/) override {}
  void forget_reported(vdiskmap::DiskId disk) override;
  // In a cluster a disk may close while its clients stay, such as for a hand-over.
  void note_closed_after_report(vdiskmap::DiskId /*disk*/) override {}
  void note_stopping() override { is_stopping_ = true; }
  void write_delayed() override;
  Result<Outcome> assess(vdiskmap::DiskId disk) override;
  std::map<vdiskmap::DiskId, Outcome> list() override;

 private:
  using Entry = vdiskmap::FailedSyncMap::Entry;

  // Moves a note from this node's files to the metastore.
  Status publish(const FailedSyncFiles::Note& note);
  // Once the entry's group is sealed, marks the entry as lost, or clears it if nothing was lost.
  Status resolve(Entry& entry);

  vdiskmap::FailedSyncMap map_;
  vdiskmap::GroupMap& groups_;
  const std::shared_ptr<FailedSyncFiles> files_;
  std::atomic<bool> is_stopping_ = false;
};

}  // namespace vdisk::blockdev
