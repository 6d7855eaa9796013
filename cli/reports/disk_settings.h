// A disk's settings, as 'set' reads them and 'info' shows them.
#pragma once

#include <string>
#include <vector>

#include "base/result.h"
#include "vdiskmap/types.h"

namespace vdisk::cli {

// Each is KEY=VALUE.
Result<vdiskmap::SettingsChange> parse_settings(const std::vector<std::string>& texts);

// Such as "1h:24,1d:7", or "off".
std::string format_schedule(const std::vector<vdiskmap::SnapshotRule>& schedule);

}  // namespace vdisk::cli
