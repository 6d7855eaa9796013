// What the commands print. Each render function returns JSON if `json` is set, and otherwise text
// for people.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "blockdev/catalog/info.h"
#include "blockdev/space/reports.h"
#include "node/store/status.h"

namespace vdisk::cli {

// Writes all of `text` to standard output.
Status print(std::string_view text);
// Writes one line to standard error.
void warn(std::string_view line);

std::string render_list(std::span<const blockdev::Info> disks, bool json);
std::string render_info(const blockdev::Info& info, bool json);
// `about` names the disk or snapshot for which `usage.freed_by_delete` was measured, or is empty.
std::string render_usage(const blockdev::Usage& usage, const std::string& about, bool json);
std::string render_pass(const blockdev::PassReport& report, bool json);
std::string render_scrub(const blockdev::ScrubReport& report, bool json);
std::string render_status(const std::string& store, const node::StoreStatus& status, bool json);
// `before` is the format that the store had.
std::string render_upgrade(vdiskmap::Format before, bool json);
// `status.cluster` must be set.
std::string render_nodes(const node::StoreStatus& status, bool json);

}  // namespace vdisk::cli
