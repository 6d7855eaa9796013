// The parser of the command line. It knows the options that all commands share (--store, --config,
// --help and --version), and learns the rest from a table of commands.
#pragma once

#include <span>

#include "cli/framework/command.h"
#include "cli/framework/usage.h"

namespace vdisk::cli {

// Runs the command that `argv` names, or prints the help or the version if `argv` asks for that.
// Call it before starting any thread, since it reads the environment.
Status run_command_line(std::span<const CommandRow> table, int argc, const char* const* argv);

// Describes all that the parser accepts, except for the hidden commands.
Usage describe_command_line(std::span<const CommandRow> table);

}  // namespace vdisk::cli
