#pragma once

#include <string>

#include "cli/commands/arguments.h"

namespace vdisk::cli {

struct Invocation {
  Command command = nullptr;  // Null if all that was asked for is `text`.
  Arguments arguments;
  std::string text;  // Help, or the version.
};

Result<Invocation> parse_command_line(int argc, const char* const* argv);

}  // namespace vdisk::cli
