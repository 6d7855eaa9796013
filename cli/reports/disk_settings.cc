#include "cli/reports/disk_settings.h"

#include <type_traits>

#include "base/text.h"
#include "cli/reports/render.h"

namespace vdisk::cli {

Result<vdiskmap::SettingsChange> parse_settings(const std::vector<std::string>& texts) {
  vdiskmap::SettingsChange change;
  for (const std::string& text : texts) {
    const size_t equals = text.find('=');
    const std::string key = equals == std::string::npos ? "" : text.substr(0, equals);
    const Status parsed = vdiskmap::parse_setting(key, text.substr(equals + 1), change);
    if (!parsed) return fail_in(quote(text), parsed.error());
  }
  return change;
}

std::string describe_disk_settings() {
  std::string text;
  for (const vdiskmap::SettingHelp& setting : vdiskmap::settings_help())
    text += (text.empty() ? "" : ", ") + setting.usage;
  return text;
}

void add_settings_rows(const vdiskmap::DiskSettings& settings, Table& rows) {
  const vdiskmap::DiskSettings defaults;
  vdiskmap::for_each_setting([&](const auto& setting, auto /*stored*/, auto /*wire*/) {
    const auto& value = setting.value_in(settings);
    if (setting.is_always_shown || value != setting.value_in(defaults))
      rows.push_back({std::string(setting.key) + ":", setting.type.format(value)});
  });
}

void add_settings_json(const vdiskmap::DiskSettings& settings, Json& object) {
  vdiskmap::for_each_setting(
      [&]<typename T>(const vdiskmap::Setting<T>& setting, auto /*stored*/, auto /*wire*/) {
        if constexpr (std::is_arithmetic_v<T>) {
          object[setting.key] = setting.value_in(settings);
        } else {
          object[setting.key] = setting.type.format(setting.value_in(settings));
        }
      });
}

}  // namespace vdisk::cli
