#pragma once

#include <functional>
#include <string_view>

namespace vdisk::inline base {

// Takes one line about trouble that no caller is there to be told of. Called from any thread.
using Log = std::function<void(std::string_view line)>;

}  // namespace vdisk::inline base
