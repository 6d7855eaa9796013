// The TOML file of a node's settings. See docs/operating.md.
#pragma once

#include "cli/commands/arguments.h"

namespace vdisk::cli {

// Fills in, from the file `arguments.config`, what the command line has left out. kInvalid, with
// the line, for anything in it that is unknown or wrong.
Status apply_config(Arguments& arguments);

}  // namespace vdisk::cli
