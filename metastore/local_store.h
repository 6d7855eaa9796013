// The Store of a machine that is in no cluster, on one RocksDB. Its single replica is its own
// quorum, so a change is committed as soon as that database has synced it.
#pragma once

#include <memory>
#include <string>

#include "base/file_system.h"
#include "metastore/options.h"
#include "metastore/store.h"

namespace vdisk::metastore {

// `files` must outlive the store, and no other process may have `folder` open. Fails with kRefused
// if the database has run as a cluster's replica.
Result<std::unique_ptr<Store>> open_local_store(FileSystem& files, const std::string& folder,
                                                const Options& options);

}  // namespace vdisk::metastore
