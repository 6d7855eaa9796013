// Connects the I/O on a file to the DriveMonitor of its drive.
#pragma once

#include <memory>

#include "extentstore/drive_monitor.h"

namespace vdisk::extentstore {

// Wraps `file` so that it reports failed writes and syncs to `monitor`, and honours a BoundedWait.
//
// A write or sync that was given up on may still happen later, or fail unseen. So once a write has
// been given up on, every later write of that file fails too, and likewise for syncs.
std::unique_ptr<File> monitor_file(std::shared_ptr<File> file,
                                   std::shared_ptr<DriveMonitor> monitor);

}  // namespace vdisk::extentstore
