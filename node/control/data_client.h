#pragma once

#include <memory>

#include "blockdev/catalog/info.h"
#include "blockdev/io/device.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// A device of the process that holds the store. Once that has gone, every call is kUnavailable.
// `folder` must outlive the device.
Result<std::unique_ptr<blockdev::Device>> attach_remotely(const StoreFolder& folder,
                                                          const blockdev::ImageId& id);

}  // namespace vdisk::node
