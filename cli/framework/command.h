// The interface of a command, such as 'vdisk create'. Each command is one file in cli/commands and
// one row in cli/commands/table.cc. cli/commands/rename.cc is a short example.
#pragma once

#include <memory>

#include "base/result.h"
#include "cli/framework/config.h"
#include "cli/framework/syntax.h"

namespace vdisk::cli {

// A command keeps its arguments in its own members. The parser makes one object of every command
// and calls declare() on each, parses the command line into the members, and then calls run() on
// the one command that was named.
class Command {
 public:
  virtual ~Command() = default;

  // Gives the command's help, and binds each operand and option to a member. --help, the manual
  // page and shell completion all follow from this, in the order of the calls.
  virtual void declare(Syntax& syntax) = 0;

  // Validates all that it can before it touches the store, so that bad input changes nothing, and
  // does not even make the store. An error is printed as one line. The exit code is then 2 for
  // Code::kInvalid, and 1 for any other.
  virtual Status run(const Config& config) const = 0;

  // If this is false, neither the environment nor a config file is read, and run() gets an empty
  // Config.
  virtual bool needs_config() const { return true; }
};

// A row of the table of commands: a command, or a group of commands such as 'vdisk drive'.
struct CommandRow {
  // The words after "vdisk", such as "create" or "drive add". A group comes before its commands.
  const char* name;
  // Null for a group.
  std::unique_ptr<Command> (*make)() = nullptr;
  // A group's line in --help. A command gives its own, in declare().
  const char* group_summary = nullptr;
};

}  // namespace vdisk::cli
