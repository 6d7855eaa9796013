#include "vdiskmap/disk_settings.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>

#include <map>
#include <set>

#include "base/bytes.h"
#include "base/size.h"
#include "base/text.h"

namespace vdisk::vdiskmap {
namespace {

bool means_none(const std::string& value) {
  return value == "off" || value == "none" || value == "unlimited" || value == "0";
}

Result<bool> parse_switch(const std::string& value) {
  bool on = value == "on";
  if (on || value == "off" || absl::SimpleAtob(value, &on)) return on;
  return fail(Code::kInvalid, "there is no such value; give on or off");
}

Result<uint64_t> parse_request_rate(const std::string& value) {
  const bool in_thousands = value.ends_with('k');
  uint32_t count = 0;
  if (means_none(value) ||
      absl::SimpleAtoi(value.substr(0, value.size() - (in_thousands ? 1 : 0)), &count))
    return uint64_t{count} * (in_thousands ? 1000 : 1);
  return fail(Code::kInvalid, "give a whole number of requests a second, or off");
}

Result<uint64_t> parse_byte_rate(const std::string& value) {
  if (means_none(value)) return 0;
  return parse_size(value.substr(0, value.size() - (value.ends_with("/s") ? 2 : 0)));
}

Status check_byte_rate(const uint64_t& rate) {
  if (rate == 0 || rate >= kBlockSize) return {};
  return fail(Code::kInvalid, "a bandwidth is at least 4K bytes a second; write such as 100M");
}

Result<SnapshotRules> parse_schedule(const std::string& value) {
  SnapshotRules schedule;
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

Status check_schedule(const SnapshotRules& schedule) {
  constexpr size_t kMostRules = 8;
  constexpr uint32_t kMostKept = 10000;
  std::set<std::chrono::seconds> periods;
  for (const auto& [every, keep] : schedule) {
    if (every.count() < 1 || every.count() > UINT32_MAX || keep < 1 || keep > kMostKept ||
        !periods.insert(every).second || periods.size() > kMostRules) {
      return fail(Code::kInvalid,
                  "give up to {} different periods, and keep 1 to {} snapshots of each", kMostRules,
                  kMostKept);
    }
  }
  return {};
}

template <typename T>
Status parse_value(const Setting<T>& setting, std::string_view value, SettingsChange& change) {
  change.*setting.change = VDISK_TRY(setting.type.parse(absl::AsciiStrToLower(std::string(value))));
  return check_settings(change);
}

Failure no_such_setting() {
  const std::vector<SettingHelp> settings = settings_help();
  std::string keys = settings.front().key;
  for (size_t i = 1; i < settings.size(); ++i)
    keys += (i + 1 < settings.size() ? ", " : " or ") + settings[i].key;
  return fail(Code::kInvalid, "it is not a setting; give KEY=VALUE for {}", keys);
}

}  // namespace

constinit const SettingType<bool> kSwitchSetting{
    .syntax = "on|off",
    .parse = parse_switch,
    .format = [](const bool& is_on) { return std::string(is_on ? "on" : "off"); },
};

constinit const SettingType<uint64_t> kRequestRateSetting{
    .syntax = "N|off",
    .parse = parse_request_rate,
    .format = [](const uint64_t& rate) { return std::to_string(rate); },
};

constinit const SettingType<uint64_t> kByteRateSetting{
    .syntax = "SIZE|off (a second)",
    .parse = parse_byte_rate,
    .format = [](const uint64_t& rate) { return format_size(rate) + "/s"; },
    .check = check_byte_rate,
};

constinit const SettingType<SnapshotRules> kScheduleSetting{
    .syntax = "TIME:KEEP,...|off (snapshots, like 1h:24,1d:7)",
    .parse = parse_schedule,
    .format = format_schedule,
    .check = check_schedule,
};

Status parse_setting(std::string_view key, std::string_view value, SettingsChange& change) {
  std::optional<Status> parsed;
  for_each_setting([&](const auto& setting, auto /*stored*/, auto /*wire*/) {
    if (key == setting.key) parsed = parse_value(setting, value, change);
  });
  if (!parsed) return no_such_setting();
  return *parsed;
}

Status check_settings(const SettingsChange& change) {
  Status checked;
  for_each_setting([&](const auto& setting, auto /*stored*/, auto /*wire*/) {
    const auto& value = change.*setting.change;
    if (checked && value.has_value() && setting.type.check) checked = setting.type.check(*value);
  });
  return checked;
}

SettingsChange as_change(const DiskSettings& settings) {
  SettingsChange change;
  for_each_setting([&](const auto& setting, auto /*stored*/, auto /*wire*/) {
    change.*setting.change = setting.value_in(settings);
  });
  return change;
}

std::vector<SettingHelp> settings_help() {
  std::multimap<int, SettingHelp> by_place;
  for_each_setting([&](const auto& setting, auto /*stored*/, auto /*wire*/) {
    by_place.emplace(
        setting.place_in_help,
        SettingHelp{setting.key, fmt::format("{}={}", setting.key, setting.type.syntax)});
  });
  std::vector<SettingHelp> settings;
  settings.reserve(by_place.size());
  for (const auto& [place, help] : by_place) settings.push_back(help);
  return settings;
}

std::string format_schedule(const SnapshotRules& schedule) {
  std::string text;
  for (const auto& [every, keep] : schedule)
    text += fmt::format("{}{}:{}", text.empty() ? "" : ",", format_seconds(every), keep);
  return text.empty() ? "off" : text;
}

}  // namespace vdisk::vdiskmap
