// 'vdisk manual' prints the options and commands for the manual page vdisk(1), in roff. The
// build runs it, through packaging/make-manual.
#include <absl/strings/str_replace.h>

#include "cli/commands/table.h"
#include "cli/framework/command.h"
#include "cli/framework/command_line.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

std::string roff(const std::string& text) {
  return "\\&" +
         absl::StrReplaceAll(text, {{"\\", "\\e"}, {"-", "\\-"}, {"'", "\\(aq"}, {"~", "\\(ti"}});
}

std::string entries(const std::vector<Usage::Parameter>& parameters) {
  std::string text;
  for (const Usage::Parameter& one : parameters) {
    text += fmt::format(".TP\n\\fB{}\\fR{}\n{}.\n", roff(one.name),
                        one.value.empty() ? "" : " " + roff(one.value), roff(one.description));
  }
  return text;
}

std::string sections(const Usage& parent, const std::string& called) {
  std::string text;
  for (const Usage& command : parent.commands) {
    std::string line = called + " " + command.name;
    if (!command.commands.empty()) {
      text += sections(command, line);
      continue;
    }
    for (const Usage::Parameter& operand : command.operands) {
      const std::string word = operand.name + (operand.repeats ? "..." : "");
      line += operand.is_required ? " " + word : " [" + word + "]";
    }
    text += fmt::format(".SS {}\n{}.\n{}{}", roff(line), roff(command.description),
                        entries(command.operands), entries(command.options));
  }
  return text;
}

class ManualCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("For the build");
    syntax.hide();
  }

  // The build must not depend on the environment or the config file of the machine that it runs on.
  bool needs_config() const override { return false; }

  Status run(const Config& /*config*/) const override {
    const Usage usage = describe_command_line(command_table());
    return print(fmt::format(".SH OPTIONS\n{}.SH COMMANDS\n{}", entries(usage.options),
                             sections(usage, "vdisk")));
  }
};

}  // namespace

std::unique_ptr<Command> manual_command() { return std::make_unique<ManualCommand>(); }

}  // namespace vdisk::cli
