// 'vdisk config' prints the configuration that the other commands would use.
#include <fmt/format.h>

#include "cli/framework/command.h"
#include "cli/reports/render.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

class ConfigCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Check the config file, and show what it sets");
    syntax.json_flag(json_);
  }

  Status run(const Config& config) const override {
    Json json = Json::object();
    Table rows;
    const auto add = [&](const std::string& key, const std::string& value) {
      if (value.empty()) return;
      json[key] = value;
      rows.push_back({key + ":", value});
    };
    add("store", config.store);
    add("listen", config.tcp.listen);
    add("tls-certificates", config.tcp.tls_certificates);
    add("tls-psk", config.tcp.tls_psk);
    if (config.tcp.insecure) rows.push_back({"insecure:", "true"});
    json["insecure"] = config.tcp.insecure;
    for (const auto& [name, value] : config.tunables) add(name, value);
    json["mirror"] = Json::array();
    for (const MirrorConfig& mirror : config.mirrors) {
      json["mirror"].push_back({{"name", mirror.name},
                                {"to", mirror.command},
                                {"disks", mirror.disks},
                                {"every", mirror.every},
                                {"timeout", mirror.timeout}});
      rows.push_back(
          {"mirror:", fmt::format("{}, of {}, every {}, to {}", mirror.name,
                                  fmt::join(mirror.disks, " "), mirror.every, mirror.command)});
    }
    rows.push_back({"read from:", config.file.empty() ? "no file" : config.file});
    return print(json_ ? render(json) : render(rows));
  }

 private:
  bool json_ = false;
};

}  // namespace

std::unique_ptr<Command> config_command() { return std::make_unique<ConfigCommand>(); }

}  // namespace vdisk::cli
