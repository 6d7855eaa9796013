// The client of a store's data socket. See data_protocol.h.
#pragma once

#include <memory>

#include "blockdev/catalog/info.h"
#include "blockdev/io/device.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// Opens a device in the process that holds the store. Once that process has gone, every call fails
// with kUnavailable. `folder` must outlive the device.
Result<std::unique_ptr<blockdev::Device>> attach_remotely(const StoreFolder& folder,
                                                          const blockdev::ImageId& id);

}  // namespace vdisk::node
