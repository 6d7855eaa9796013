// The client of a store's control socket, through which commands reach another process's store.
#pragma once

#include <memory>

#include "node/control/control.h"
#include "node/folder/store_folder.h"

namespace vdisk::node {

// Whether a holder that is only a command must wait for this client to finish before it exits.
enum class KeepHolder : bool { kNo, kYes };

// Opens a session with the process that holds the store. Fails with kUnavailable if no process
// answers. `folder` must outlive the result.
Result<std::unique_ptr<Control>> open_session(const StoreFolder& folder, KeepHolder keep);

}  // namespace vdisk::node
