#pragma once

#include "cli/commands/arguments.h"

namespace vdisk::cli {

// Finds the config file and applies it, and finds the store, where the command line has left them
// to the environment. Call before starting threads.
Status locate_store(Arguments& arguments);

}  // namespace vdisk::cli
