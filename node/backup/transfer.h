// Between a store's snapshots and streams.
#pragma once

#include "base/stream_io.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::node {

// Adjoining changes count as one, whatever they hold.
Status list_changes(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                    const blockdev::VisitChange& visit);

// All of it if `since` is empty.
Status send_snapshot(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                     const ByteSink& sink);

// Changes nothing unless all of the stream is sound.
Status receive_snapshot(blockdev::Disks& disks, const std::string& name,
                        blockdev::ReceiveMode receipt, const ByteSource& source);

}  // namespace vdisk::node
