// What the command line accepts, as data. The manual page and shell completion are made from it.
#pragma once

#include <string>
#include <vector>

namespace vdisk::cli {

// Describes the program, a group of commands, or one command.
struct Usage {
  struct Parameter {
    std::string name;   // Such as "--format" for an option, or "DISK" for an operand.
    std::string value;  // The name of an option's value, such as "TIME". Empty for a flag.
    std::string description;
    bool is_required = false;
    bool repeats = false;
  };

  std::string name;
  std::string description;
  std::vector<Parameter> operands;
  std::vector<Parameter> options;
  std::vector<Usage> commands;
};

}  // namespace vdisk::cli
