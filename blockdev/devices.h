// The kinds of Device that Disks hands out.
#pragma once

#include <memory>
#include <string>

#include "blockdev/open_disks.h"

namespace vdisk::blockdev {

// A live disk. `size` is what it reports until the disk is opened.
std::unique_ptr<Device> attach_disk(const Context& context, OpenDisks& open,
                                    const vdiskmap::DiskRecord& disk);

// A read-only image, which counts as an attachment of `ref`.
std::unique_ptr<Device> attach_image(const Context& context, OpenDisks& open, vdiskmap::DiskId id,
                                     const vdiskmap::Ref& ref, const Image& image);

}  // namespace vdisk::blockdev
