// What the command line accepts, as data, for the manual page and for completion.
#pragma once

#include <string>
#include <vector>

namespace vdisk::cli {

struct Usage {
  struct Parameter {
    std::string name;   // --OPTION, or an operand's.
    std::string value;  // What an option takes, if anything.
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

Usage describe_command_line();

}  // namespace vdisk::cli
