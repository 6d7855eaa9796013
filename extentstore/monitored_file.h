#pragma once

#include <memory>

#include "extentstore/drive_monitor.h"

namespace vdisk::extentstore {

// A file on a drive. It tells `monitor` of failed writes and syncs, and honours a BoundedWait.
//
// A write or sync that was given up on may still happen, or fail unseen. So every later write, or
// every later sync, of that file fails too.
std::unique_ptr<File> monitor_file(std::shared_ptr<File> file,
                                   std::shared_ptr<DriveMonitor> monitor);

}  // namespace vdisk::extentstore
