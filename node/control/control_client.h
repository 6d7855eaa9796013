#pragma once

#include <memory>

#include "node/control/control.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// Whether a holder that is only a command must stay for this client.
enum class Hold : bool { kHolder, kNobody };

// A session with the process that holds the store. kUnavailable if none answers; `folder` must
// outlive the result.
Result<std::unique_ptr<Control>> open_session(const StoreFolder& folder, Hold hold);

}  // namespace vdisk::node
