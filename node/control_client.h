#pragma once

#include <memory>

#include "node/control.h"
#include "node/store_lock.h"

namespace vdisk::node {

// A session with the process that holds the store. kUnavailable if none answers; `folder` must
// outlive the result.
Result<std::unique_ptr<Control>> open_session(const StoreFolder& folder);

}  // namespace vdisk::node
