// Redirects the calls that the main program (nbdkit) makes into shared libraries, by changing the
// addresses in its global offset table. Calls from any library, this plugin included, go on as
// before. Use it only before the program starts threads.
#pragma once

#include <string_view>

namespace vdisk::nbdplugin {

bool program_imports(std::string_view function);

// Returns false if the program does not import `function`, or if its table cannot be changed.
[[nodiscard]] bool redirect_import(std::string_view function, void* replacement);

}  // namespace vdisk::nbdplugin
