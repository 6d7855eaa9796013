// The work of diff, send and receive: turns snapshots into streams, and streams into snapshots.
#pragma once

#include "base/stream_io.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::node {

// Visits the ranges that differ. Adjoining ranges are joined, whether they are data or holes.
Status list_changes(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                    const blockdev::VisitChange& visit);

// Sends the changes since the snapshot `since`, or the whole snapshot if `since` is empty.
Status send_snapshot(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                     const ByteSink& sink);

// Changes nothing unless all of the stream is sound.
Status receive_snapshot(blockdev::Disks& disks, const std::string& name, blockdev::ReceiveMode mode,
                        const ByteSource& source);

}  // namespace vdisk::node
