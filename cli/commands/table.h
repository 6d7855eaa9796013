// The commands of the vdisk program. table.cc lists them, and each has its own file in this folder.
#pragma once

#include <vector>

#include "cli/framework/command.h"

namespace vdisk::cli {

std::vector<CommandRow> command_table();

}  // namespace vdisk::cli
