// All that can be done to a store's disks, wired together. This class only builds the parts, and
// gives each the few others that it needs.
//
// Each command validates its names and sizes. Its change is durable when it returns, and a crash
// leaves that change wholly done or not done at all.
#pragma once

#include "blockdev/catalog/disk_commands.h"
#include "blockdev/catalog/disk_maintenance.h"
#include "blockdev/catalog/disk_reports.h"
#include "blockdev/catalog/receiver.h"
#include "blockdev/catalog/settings_command.h"

namespace vdisk::blockdev {

// Thread-safe. It outlives the devices and drafts that its parts hand out.
class Disks {
  const Options options_;
  CatalogLocks locks_;

 public:
  Disks(vdiskmap::Maps& maps, const Seams& seams, GarbageBudget& budget, const Clock& clock,
        const Log& log, const Options& options);
  Disks(const Disks&) = delete;

  // This node's state.
  OpenDisks open;
  Attachments attachments;
  Traffic traffic;
  NamelessDisks nameless;

 private:
  InUseChecks checks_;
  Images images_;
  const ImageReader image_reader_;

 public:
  DiskCommands commands;       // create, import, clone, resize, rename, rollback, delete
  SnapshotCommands snapshots;  // snapshot
  SettingsCommand settings;    // set
  Receiver receiver;           // receive
  DiskAccess access;           // the front ends, export, diff, send
  DiskReports reports;         // list, info, status
  DiskMaintenance maintenance;
};

}  // namespace vdisk::blockdev
