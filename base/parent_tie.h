// nbdkit 1.32 asks for SIGTERM at its parent's death, whatever its options, so a server started in
// the background would stop with the script that started it. These undo that, across an exec.
#pragma once

#include <string>

namespace vdisk::inline base {

// Just before the exec. Holds SIGTERM back, and returns a note of how things stood.
std::string note_parent_tie();

// Once nbdkit has made its request: takes it back, with the signal that it may already have
// brought, and lets SIGTERM through again.
void restore_parent_tie(const std::string& note);

}  // namespace vdisk::inline base
