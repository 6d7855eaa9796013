// 'vdisk complete' answers the shells' completion scripts. Given the words before the cursor, it
// prints a line for each word that may come next. The line ":files" stands for any path.
#include <algorithm>

#include "cli/commands/table.h"
#include "cli/framework/command.h"
#include "cli/framework/command_line.h"
#include "cli/framework/connect.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// Where in the syntax the cursor is.
struct Position {
  const Usage* command;
  const Usage::Parameter* option = nullptr;  // The option whose value comes next, if any.
  size_t operands = 0;                       // How many have been given.
};

const Usage::Parameter* find_option(const Usage& command, const std::string& word) {
  const auto found = std::ranges::find(command.options, word, &Usage::Parameter::name);
  return found == command.options.end() ? nullptr : &*found;
}

// Follows the words that have been typed. A --store among them replaces the store in `config`, so
// that the disks of the right store are offered.
Position follow(const Usage& root, const std::vector<std::string>& words, Config& config) {
  Position at{&root};
  for (const std::string& word : words) {
    const auto inner = std::ranges::find(at.command->commands, word, &Usage::name);
    if (const Usage::Parameter* const option = std::exchange(at.option, nullptr)) {
      if (option->name == "--store") config.store = word;
    } else if (const std::string_view joined = "--store="; word.starts_with(joined)) {
      config.store = word.substr(joined.size());
    } else if (word.starts_with("--")) {
      at.option = find_option(*at.command, word);
      if (at.option == nullptr) at.option = find_option(root, word);
      if (at.option != nullptr && at.option->value.empty()) at.option = nullptr;
    } else if (inner != at.command->commands.end()) {
      at = {&*inner};
    } else {
      ++at.operands;
    }
  }
  return at;
}

std::string setting_keys() {
  std::vector<vdiskmap::SettingHelp> settings = vdiskmap::settings_help();
  std::ranges::sort(settings, {}, &vdiskmap::SettingHelp::key);
  std::string lines;
  for (const vdiskmap::SettingHelp& setting : settings) lines += setting.key + "=\n";
  return lines;
}

// The candidates for a value, a line each. `kind` is an operand's name or an option's value name.
std::string values_for(const std::string& kind, const Config& config) {
  if (kind == "DIR" || kind == "FILE" || kind == "SOURCE" || kind == "TARGET") return ":files\n";
  if (kind == "KEY=VALUE") return setting_keys();
  if (kind == "F") return "raw\nqcow2\nvmdk\nvhdx\nvhd\nvdi\n";
  if (!kind.starts_with("DISK") && kind != "OLD") return "";
  const auto store = connect(config);
  const auto disks = store ? (*store)->control().list() : Failure(store.error());
  std::string lines;
  for (const blockdev::Info& disk : disks.value_or(std::vector<blockdev::Info>())) {
    lines += disk.name + (kind.starts_with("DISK@") && disk.snapshots.empty() ? "@\n" : "\n");
    if (kind.find('@') == std::string::npos) continue;
    for (const blockdev::Info& snapshot : disk.snapshots) lines += snapshot.name + "\n";
  }
  return lines;
}

class CompleteCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("For the shells");
    syntax.hide();
    syntax.operand("WORD", words_, "").optional().value_name("TEXT");
  }

  Status run(const Config& config) const override {
    const Usage root = describe_command_line(command_table());
    Config typed = config;
    const auto [command, option, given] = follow(root, words_, typed);
    if (option != nullptr) return print(values_for(option->value, typed));
    std::string lines;
    for (const Usage& inner : command->commands) lines += inner.name + "\n";
    const std::vector<Usage::Parameter>& operands = command->operands;
    if (!operands.empty() && (given < operands.size() || operands.back().repeats))
      lines += values_for(operands[std::min(given, operands.size() - 1)].name, typed);
    for (const Usage::Parameter& one : command->options) lines += one.name + "\n";
    return print(lines + "--help\n");
  }

 private:
  std::vector<std::string> words_;
};

}  // namespace

std::unique_ptr<Command> complete_command() { return std::make_unique<CompleteCommand>(); }

}  // namespace vdisk::cli
