// How a command declares its help, operands and options. These classes wrap CLI11, whose header is
// slow to compile. Only command_line.cc includes that header, and so it also implements them.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace vdisk::cli {

// Notes for the foot of a command's help.
inline constexpr const char* kNamesHelp =
    "A name is 1 to 128 of A-Z a-z 0-9 . _ - and starts with a letter or digit.\n"
    "DISK@SNAP is a snapshot, which is always read-only.";
inline constexpr const char* kSizesHelp =
    "A size is bytes (512), or has a unit: K M G T P and KiB MiB GiB TiB PiB are powers of\n"
    "1024 (10g, 1.5T, 10GiB); KB MB GB TB PB are powers of 1000 (10 GB). At most 16 PiB.";
inline constexpr const char* kTimesHelp =
    "A time is seconds (90), or has a unit: 30s, 5m, 1h, 1d, 2w.";

// A handle to an operand or option that has been declared, for adding rules to it. The parser
// refuses a command line that breaks a rule, before the command runs.
class Parameter {
 public:
  explicit Parameter(CLI::Option* option) : option_(option) {}

  Parameter required() const;
  Parameter optional() const;
  // Refuses an empty value, which the command could not tell from an option that was left out.
  Parameter not_empty() const;
  // This parameter may be given only together with `other`.
  Parameter needs(Parameter other) const;
  // This parameter and `other` may not both be given.
  Parameter excludes(Parameter other) const;
  // Sets the word that stands for the value in the help.
  Parameter value_name(const char* name) const;

 private:
  CLI::Option* option_;
};

// The parser stores what it finds in each `value`, which must therefore be a member of the command.
// A parameter that is left out keeps the member's initial value.
//
// Completion goes by an operand's name and an option's value name: DISK and DISK@SNAP offer the
// store's disks and snapshots, and DIR and FILE offer paths. See cli/commands/complete.cc.
class Syntax {
 public:
  explicit Syntax(CLI::App& command) : command_(command) {}

  // Every command calls this. `summary` is one line without a full stop. `footer` ends its --help.
  void describe(const char* summary, const char* footer = "");
  // Leaves the command out of the list in --help, the manual page and completion.
  void hide();

  // An operand is required, unless it is made optional(). A vector takes all that remain.
  Parameter operand(const char* name, std::string& value, const char* help);
  Parameter operand(const char* name, std::vector<std::string>& values, const char* help);

  // An option with a value, such as option("--format", "F", format_, ...).
  Parameter option(const char* name, const char* value_name, std::string& value, const char* help);
  Parameter option(const char* name, const char* value_name, uint32_t& value, const char* help);
  // The parser calls `on_value` only if the option is given.
  Parameter option(const std::string& name, const char* value_name,
                   const std::function<void(const std::string&)>& on_value, const char* help);

  // An option without a value.
  Parameter flag(const char* name, bool& value, const char* help);
  Parameter json_flag(bool& value) { return flag("--json", value, "Print JSON"); }

 private:
  CLI::App& command_;
};

}  // namespace vdisk::cli
