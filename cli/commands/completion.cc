// Answers the shells' completion scripts: for the words before the cursor, a line for each thing
// that may come next. The line ":files" stands for any path.
#include <algorithm>

#include "cli/commands/commands.h"
#include "cli/commands/usage.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

using Parameter = Usage::Parameter;

struct Position {
  const Usage* command;
  const Parameter* option = nullptr;  // That is waiting for its value.
  size_t operands = 0;
};

const Parameter* find_option(const Usage& command, const std::string& word) {
  const auto found = std::ranges::find(command.options, word, &Parameter::name);
  return found == command.options.end() ? nullptr : &*found;
}

Position follow(const Usage& root, const std::vector<std::string>& words, Arguments& arguments) {
  Position at{&root};
  for (const std::string& word : words) {
    const auto inner = std::ranges::find(at.command->commands, word, &Usage::name);
    if (const Parameter* const option = std::exchange(at.option, nullptr)) {
      if (option->name == "--store") arguments.store = word;
    } else if (const std::string_view joined = "--store="; word.starts_with(joined)) {
      arguments.store = word.substr(joined.size());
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

std::string values_for(const std::string& kind, const Arguments& arguments) {
  if (kind == "DIR" || kind == "FILE" || kind == "SOURCE" || kind == "TARGET") return ":files\n";
  if (kind == "KEY=VALUE") return "bandwidth=\ncompression=\ndedup=\niops=\nreadonly=\nschedule=\n";
  if (kind == "F") return "raw\nqcow2\nvmdk\nvhdx\nvhd\nvdi\n";
  if (!kind.starts_with("DISK") && kind != "OLD") return "";
  const auto store = connect(arguments);
  const auto disks = store ? (*store)->control().list() : Failure(store.error());
  std::string lines;
  for (const blockdev::Info& disk : disks.value_or(std::vector<blockdev::Info>())) {
    lines += disk.name + (kind.starts_with("DISK@") && disk.snapshots.empty() ? "@\n" : "\n");
    if (kind.find('@') == std::string::npos) continue;
    for (const blockdev::Info& snapshot : disk.snapshots) lines += snapshot.name + "\n";
  }
  return lines;
}

}  // namespace

Status complete(const Arguments& arguments) {
  const Usage root = describe_command_line();
  Arguments meant = arguments;
  const auto [command, option, given] = follow(root, arguments.refs, meant);
  if (option != nullptr) return print(values_for(option->value, meant));
  std::string lines;
  for (const Usage& inner : command->commands) lines += inner.name + "\n";
  const std::vector<Parameter>& operands = command->operands;
  if (!operands.empty() && (given < operands.size() || operands.back().repeats))
    lines += values_for(operands[std::min(given, operands.size() - 1)].name, meant);
  for (const Parameter& one : command->options) lines += one.name + "\n";
  return print(lines + "--help\n");
}

}  // namespace vdisk::cli
