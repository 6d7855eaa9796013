#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "metastore/options.h"
#include "metastore/store.h"

namespace vdisk::metastore {

// The store with one replica, which is its own quorum: what it accepts is chosen. `files` must
// outlive it, and no other process may have `folder` open.
Result<std::unique_ptr<Store>> open_local_store(FileSystem& files, const std::string& folder,
                                                const Options& options);

}  // namespace vdisk::metastore
