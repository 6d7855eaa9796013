#include "cli/reports/disk_settings.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>

#include "base/size.h"
#include "base/text.h"
#include "blockdev/catalog/disks.h"

namespace vdisk::cli {
namespace {

using vdiskmap::SnapshotRule;

bool means_none(const std::string& value) {
  return value == "off" || value == "none" || value == "unlimited" || value == "0";
}

Result<bool> parse_switch(const std::string& value) {
  bool on = value == "on";
  if (on || value == "off" || absl::SimpleAtob(value, &on)) return on;
  return fail(Code::kInvalid, "there is no such value; give on or off");
}

Result<uint64_t> parse_iops(const std::string& value) {
  const bool in_thousands = value.ends_with('k');
  uint32_t count = 0;
  if (means_none(value) ||
      absl::SimpleAtoi(value.substr(0, value.size() - (in_thousands ? 1 : 0)), &count))
    return uint64_t{count} * (in_thousands ? 1000 : 1);
  return fail(Code::kInvalid, "give a whole number of requests a second, or off");
}

Result<uint64_t> parse_bandwidth(const std::string& value) {
  if (means_none(value)) return 0;
  return parse_size(value.substr(0, value.size() - (value.ends_with("/s") ? 2 : 0)));
}

Result<std::vector<SnapshotRule>> parse_schedule(const std::string& value) {
  std::vector<SnapshotRule> schedule;
  if (means_none(value)) return schedule;
  for (const auto text : absl::StrSplit(value, ',')) {
    const std::vector<std::string> parts = absl::StrSplit(text, ':');
    uint32_t keep = 0;
    if (parts.size() != 2 || !absl::SimpleAtoi(parts[1], &keep))
      return fail(Code::kInvalid, "give how often, and how many to keep, like 1h:24,1d:7; or off");
    schedule.push_back({VDISK_TRY(parse_seconds(parts[0])), keep});
  }
  return schedule;
}

Status parse_setting(const std::string& key, const std::string& value,
                     vdiskmap::SettingsChange& change) {
  if (key == "dedup") {
    change.dedup = VDISK_TRY(parse_switch(value));
  } else if (key == "compression") {
    change.compression = VDISK_TRY(parse_switch(value));
  } else if (key == "readonly") {
    change.read_only = VDISK_TRY(parse_switch(value));
  } else if (key == "iops") {
    change.iops = VDISK_TRY(parse_iops(value));
  } else if (key == "bandwidth") {
    change.bandwidth = VDISK_TRY(parse_bandwidth(value));
  } else if (key == "schedule") {
    change.schedule = VDISK_TRY(parse_schedule(value));
  } else {
    return fail(Code::kInvalid,
                "it is not a setting; give KEY=VALUE for iops, bandwidth, compression, dedup, "
                "readonly or schedule");
  }
  return blockdev::check_settings(change);
}

}  // namespace

Result<vdiskmap::SettingsChange> parse_settings(const std::vector<std::string>& texts) {
  vdiskmap::SettingsChange change;
  for (const std::string& text : texts) {
    const size_t equals = text.find('=');
    const Status parsed = parse_setting(equals == std::string::npos ? "" : text.substr(0, equals),
                                        absl::AsciiStrToLower(text.substr(equals + 1)), change);
    if (!parsed) return fail_in(quote(text), parsed.error());
  }
  return change;
}

std::string format_schedule(const std::vector<SnapshotRule>& schedule) {
  std::string text;
  for (const auto& [every, keep] : schedule)
    text += fmt::format("{}{}:{}", text.empty() ? "" : ",", format_seconds(every), keep);
  return text.empty() ? "off" : text;
}

}  // namespace vdisk::cli
