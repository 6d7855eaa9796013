// The kinds of Device that Disks hands out.
#pragma once

#include <memory>

#include "blockdev/catalog/open_disks.h"
#include "blockdev/io/traffic.h"

namespace vdisk::blockdev {

// Who attaches to what.
struct Client {
  OpenDisks& open;
  vdiskmap::DiskId disk;
  vdiskmap::Ref ref;
  std::shared_ptr<Traffic::Lane> lane;  // Null for a command, which is not counted or limited.
};

std::unique_ptr<Device> attach_disk(const Context& context, const Client& client,
                                    const vdiskmap::DiskRecord& disk);

// Read-only.
std::unique_ptr<Device> attach_image(const Context& context, const Client& client,
                                     const Image& image);

}  // namespace vdisk::blockdev
