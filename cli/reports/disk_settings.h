// A disk's settings, as 'vdisk set' reads them and 'vdisk info' shows them. Everything here follows
// from the declarations in vdiskmap/disk_settings.h.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <vector>

#include "base/result.h"
#include "vdiskmap/disk_settings.h"

namespace vdisk::cli {

// Each of `texts` is KEY=VALUE. If a key is given twice, the later value wins.
Result<vdiskmap::SettingsChange> parse_settings(const std::vector<std::string>& texts);

// Returns the help for the KEY=VALUE operand: "iops=N|off, bandwidth=SIZE|off (a second), ...".
std::string describe_disk_settings();

// Adds a row such as {"iops:", "500"} to a table, for each setting that 'vdisk info' shows.
void add_settings_rows(const vdiskmap::DiskSettings& settings,
                       std::vector<std::vector<std::string>>& rows);

// Adds every setting to a JSON object. Switches and numbers keep their types, and any other value
// is given as text.
void add_settings_json(const vdiskmap::DiskSettings& settings, nlohmann::ordered_json& object);

}  // namespace vdisk::cli
