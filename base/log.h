// How a lower layer reports trouble in background work, where there is no caller to return an error
// to.
#pragma once

#include <functional>
#include <string_view>

namespace vdisk::inline base {

// Receives one line of text. It may be called from any thread.
using Log = std::function<void(std::string_view line)>;

}  // namespace vdisk::inline base
