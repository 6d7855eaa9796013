// Redirects the calls that the main program makes into shared libraries, by changing the addresses
// that the dynamic linker has stored for it. Calls from any library, this one included, go on as
// before. Call before the program starts threads.
#pragma once

#include <string_view>

namespace vdisk::nbdplugin {

bool program_imports(std::string_view function);

// False if the program does not import that function, or its table cannot be changed.
[[nodiscard]] bool redirect_import(std::string_view function, void* replacement);

}  // namespace vdisk::nbdplugin
