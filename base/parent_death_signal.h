// nbdkit 1.32 asks the kernel for SIGTERM when its parent dies (PR_SET_PDEATHSIG), whatever its
// options. A server that was started in the background would so stop with the script that started
// it. These two functions undo that request, across the exec of nbdkit.
#pragma once

#include <string>

namespace vdisk::inline base {

// Call this just before the exec. It blocks SIGTERM, and returns the parent's pid and the current
// setting as text, to be passed to the new program.
std::string save_parent_death_signal();

// Call this once nbdkit has made its request. It restores the saved setting, discards a SIGTERM
// that the request has already caused, and unblocks SIGTERM.
void restore_parent_death_signal(const std::string& note);

}  // namespace vdisk::inline base
