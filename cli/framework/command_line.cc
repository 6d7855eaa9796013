#include "cli/framework/command_line.h"

#include <CLI/CLI.hpp>

#include "base/text.h"
#include "cli/framework/locations.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// What a command line asks for.
struct Invocation {
  std::unique_ptr<Command> command;  // Null if it asks only for `text`.
  Config config;
  std::string text;  // The help, or the version.
};

Usage usage_of(const CLI::App& app) {
  Usage usage{app.get_name(), app.get_description(), {}, {}, {}};
  for (const CLI::Option* option : app.get_options()) {
    if (option == app.get_help_ptr()) continue;
    (option->get_positional() ? usage.operands : usage.options)
        .push_back(
            {option->get_name(), option->get_expected_max() > 0 ? option->get_type_name() : "",
             option->get_description(), option->get_required(), option->get_expected_max() > 1});
  }
  for (const CLI::App* command : app.get_subcommands({})) {
    if (!command->get_group().empty()) usage.commands.push_back(usage_of(*command));
  }
  return usage;
}

class Parser {
 public:
  explicit Parser(std::span<const CommandRow> table) {
    app_.set_version_flag("--version", "vdisk " VDISK_VERSION);
    Syntax shared(app_);
    shared.option("--store", "DIR", store_,
                  "The store; else $VDISK_STORE, else the config file's, else "
                  "$XDG_DATA_HOME/vdisk or ~/.local/share/vdisk (root: /var/lib/vdisk)");
    shared.option("--config", "FILE", config_file_,
                  "The node's settings; else $VDISK_CONFIG, else, unless a store is given, "
                  "~/.config/vdisk/vdisk.toml (root: /etc/vdisk/vdisk.toml)");
    // Groups and commands inherit both: one command at most, with the shared options anywhere.
    app_.require_subcommand(0, 1)->fallthrough();
    app_.footer(fmt::format("{}\n{}", kNamesHelp, kSizesHelp));
    for (const CommandRow& row : table) add(row);
  }

  Usage usage() const { return usage_of(app_); }

  Result<Invocation> parse(int argc, const char* const* argv) && {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::CallForVersion& version) {
      return Invocation{nullptr, {}, fmt::format("{}\n", version.what())};
    } catch (const CLI::Success&) {
      return Invocation{nullptr, {}, app_.help()};
    } catch (const CLI::Error& error) {
      return usage_error(one_line(error.what()).substr(0, 400));
    }
    if (!chosen_) return usage_error("a command is required");
    if (app_.count("--store") > 0 && store_.empty())
      return usage_error("the store's path is empty");
    if (app_.count("--config") > 0 && config_file_.empty())
      return usage_error("the config file's path is empty");
    Invocation invocation{std::move(commands_[*chosen_]), {}, {}};
    if (invocation.command->needs_config())
      invocation.config = VDISK_TRY(load_config(store_, config_file_));
    return invocation;
  }

 private:
  void add(const CommandRow& row) {
    const std::string name = row.name;
    const size_t space = name.find(' ');
    CLI::App& app =
        space == std::string::npos
            ? *app_.add_subcommand(name)
            : *app_.get_subcommand(name.substr(0, space))->add_subcommand(name.substr(space + 1));
    Syntax syntax(app);
    if (row.make == nullptr) return syntax.describe(row.group_summary);
    app.callback([this, index = commands_.size()] { chosen_ = index; });
    commands_.emplace_back(row.make())->declare(syntax);
    VDISK_CHECK(!app.get_description().empty());
  }

  // The error points to the help of the innermost group or command that the parser has reached.
  Failure usage_error(std::string_view what) const {
    std::string called = "vdisk";
    for (const CLI::App* at = &app_; !at->get_subcommands().empty();) {
      at = at->get_subcommands().front();
      called += " " + at->get_name();
    }
    return fail(Code::kInvalid, "{}; see '{} --help'", what, called);
  }

  CLI::App app_{"Thin virtual disks, with instant snapshots and clones.", "vdisk"};
  std::string store_;
  std::string config_file_;
  std::vector<std::unique_ptr<Command>> commands_;
  std::optional<size_t> chosen_;  // An index into commands_.
};

}  // namespace

Status run_command_line(std::span<const CommandRow> table, int argc, const char* const* argv) {
  const Invocation invocation = VDISK_TRY(Parser(table).parse(argc, argv));
  if (invocation.command == nullptr) return print(invocation.text);
  return invocation.command->run(invocation.config);
}

Usage describe_command_line(std::span<const CommandRow> table) { return Parser(table).usage(); }

Parameter Parameter::required() const { return Parameter(option_->required()); }

Parameter Parameter::optional() const { return Parameter(option_->required(false)); }

Parameter Parameter::not_empty() const {
  return Parameter(
      option_->check([](const std::string& value) { return value.empty() ? "it is empty" : ""; }));
}

Parameter Parameter::needs(Parameter other) const {
  return Parameter(option_->needs(other.option_));
}

Parameter Parameter::excludes(Parameter other) const {
  return Parameter(option_->excludes(other.option_));
}

Parameter Parameter::value_name(const char* name) const {
  return Parameter(option_->type_name(name));
}

void Syntax::describe(const char* summary, const char* footer) {
  command_.description(summary)->footer(footer);
}

void Syntax::hide() { command_.group(""); }

Parameter Syntax::operand(const char* name, std::string& value, const char* help) {
  return Parameter(command_.add_option(name, value, help)).required().value_name("");
}

Parameter Syntax::operand(const char* name, std::vector<std::string>& values, const char* help) {
  return Parameter(command_.add_option(name, values, help)).required().value_name("");
}

Parameter Syntax::option(const char* name, const char* value_name, std::string& value,
                         const char* help) {
  return Parameter(command_.add_option(name, value, help)).value_name(value_name);
}

Parameter Syntax::option(const char* name, const char* value_name, uint32_t& value,
                         const char* help) {
  return Parameter(command_.add_option(name, value, help)).value_name(value_name);
}

Parameter Syntax::option(const std::string& name, const char* value_name,
                         const std::function<void(const std::string&)>& on_value,
                         const char* help) {
  return Parameter(command_.add_option_function<std::string>(name, on_value, help))
      .value_name(value_name);
}

Parameter Syntax::flag(const char* name, bool& value, const char* help) {
  return Parameter(command_.add_flag(name, value, help));
}

}  // namespace vdisk::cli
