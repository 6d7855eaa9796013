// A disk's settings, which 'vdisk set DISK KEY=VALUE' changes and 'vdisk info' shows.
//
// Each setting is declared once, in for_each_setting(). Its parsing, help, validation, text, JSON,
// and its stored and wire forms all follow from that. To add one:
// 1. Add its field to DiskSettings and SettingsChange, and declare it in for_each_setting().
// 2. Add a field to Disk in records.proto, and to InfoBatch.Info and SetRequest in
//    node/control/control.proto. Older records and servers lack the field, which then reads as
//    zero or false, so make that value the default.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/result.h"

namespace vdisk::vdiskmap {

// The most requests and bytes that a disk serves in a second. Zero means no limit.
struct Limits {
  uint64_t iops = 0;
  uint64_t bandwidth = 0;

  bool operator==(const Limits&) const = default;
};

// One rule of a schedule. "1h:24" takes a snapshot every hour, and keeps the newest 24.
struct SnapshotRule {
  std::chrono::seconds every{};
  uint32_t keep = 0;

  bool operator==(const SnapshotRule&) const = default;
};
using SnapshotRules = std::vector<SnapshotRule>;

struct DiskSettings {
  // Whether the background passes may deduplicate and compress the data that the disk writes.
  bool dedup = true;
  bool compression = true;
  bool read_only = false;
  Limits limits = {};
  SnapshotRules schedule = {};
};

// New values for some settings. A setting whose field is empty stays as it is.
struct SettingsChange {
  std::optional<bool> dedup = {};
  std::optional<bool> compression = {};
  std::optional<bool> read_only = {};
  std::optional<uint64_t> iops = {};
  std::optional<uint64_t> bandwidth = {};
  std::optional<SnapshotRules> schedule = {};
};

// Adds KEY=VALUE to `change`. Fails with kInvalid if no setting has that key, or if the value is
// not one that the setting can have.
Status parse_setting(std::string_view key, std::string_view value, SettingsChange& change);
// Fails with kInvalid if no disk can have those settings.
Status check_settings(const SettingsChange& change);

// Returns the change that gives every setting its value in `settings`.
SettingsChange as_change(const DiskSettings& settings);

struct SettingHelp {
  std::string key;
  std::string usage;  // Such as "bandwidth=SIZE|off (a second)".
};
// Returns every setting, in the order in which help and messages list them.
std::vector<SettingHelp> settings_help();

// Returns text such as "1h:24,1d:7", or "off".
std::string format_schedule(const SnapshotRules& schedule);

// How one type of value is written on the command line and in reports.
template <typename T>
struct SettingType {
  const char* syntax;                           // For help, such as "on|off".
  Result<T> (*parse)(const std::string& text);  // `text` is in lower case.
  std::string (*format)(const T& value);
  // Null if every T is valid. It also checks values that were never text, such as an RPC's.
  Status (*check)(const T& value) = nullptr;
};
extern const SettingType<bool> kSwitchSetting;
extern const SettingType<uint64_t> kRequestRateSetting;
extern const SettingType<uint64_t> kByteRateSetting;
extern const SettingType<SnapshotRules> kScheduleSetting;

template <typename T>
struct Setting {
  const char* key;  // Its name in 'vdisk set', and in the text and the JSON of 'vdisk info'.
  const SettingType<T>& type;
  T& (*field)(DiskSettings& settings);
  std::optional<T> SettingsChange::* change;
  int place_in_help;
  bool is_always_shown = false;  // Otherwise the text of 'vdisk info' leaves out a default value.

  const T& value_in(const DiskSettings& settings) const {
    return field(const_cast<DiskSettings&>(settings));
  }
};

// The accessors of a protobuf field, for any message that has a field of that name. They are
// generic lambdas, so this header needs no generated code, and only those that are used must exist.
template <typename Get, typename Has, typename Set, typename Edit>
struct ProtoField {
  Get get;
  Has has;
  Set set;    // For a scalar field.
  Edit edit;  // For a message or a repeated field.
};
#define VDISK_PROTO_FIELD(name)                                             \
  (::vdisk::vdiskmap::ProtoField{                                           \
      [](const auto& message) -> decltype(auto) { return message.name(); }, \
      [](const auto& message) { return message.has_##name(); },             \
      [](auto& message, const auto& value) { message.set_##name(value); },  \
      [](auto& message) -> auto& { return *message.mutable_##name(); }})

// A switch that is stored as its opposite, so that a record without the field has it on.
template <typename Field>
struct NegatedField {
  Field field;

  bool get(const auto& message) const { return !field.get(message); }
  void set(auto& message, bool value) const { field.set(message, !value); }
};

// Calls `visit(setting, stored, wire)` for each setting, in the order of 'vdisk info'. `stored` is
// its field in records.proto, and `wire` is its field in control.proto.
template <typename Visit>
void for_each_setting(const Visit& visit) {
  visit(Setting<bool>{.key = "dedup",
                      .type = kSwitchSetting,
                      .field = [](DiskSettings& all) -> auto& { return all.dedup; },
                      .change = &SettingsChange::dedup,
                      .place_in_help = 4,
                      .is_always_shown = true},
        NegatedField{VDISK_PROTO_FIELD(no_dedup)}, VDISK_PROTO_FIELD(dedup));
  visit(Setting<bool>{.key = "compression",
                      .type = kSwitchSetting,
                      .field = [](DiskSettings& all) -> auto& { return all.compression; },
                      .change = &SettingsChange::compression,
                      .place_in_help = 3,
                      .is_always_shown = true},
        NegatedField{VDISK_PROTO_FIELD(no_compression)}, VDISK_PROTO_FIELD(compression));
  visit(Setting<bool>{.key = "readonly",
                      .type = kSwitchSetting,
                      .field = [](DiskSettings& all) -> auto& { return all.read_only; },
                      .change = &SettingsChange::read_only,
                      .place_in_help = 5},
        VDISK_PROTO_FIELD(read_only), VDISK_PROTO_FIELD(read_only));
  visit(Setting<uint64_t>{.key = "iops",
                          .type = kRequestRateSetting,
                          .field = [](DiskSettings& all) -> auto& { return all.limits.iops; },
                          .change = &SettingsChange::iops,
                          .place_in_help = 1},
        VDISK_PROTO_FIELD(iops), VDISK_PROTO_FIELD(iops));
  visit(Setting<uint64_t>{.key = "bandwidth",
                          .type = kByteRateSetting,
                          .field = [](DiskSettings& all) -> auto& { return all.limits.bandwidth; },
                          .change = &SettingsChange::bandwidth,
                          .place_in_help = 2},
        VDISK_PROTO_FIELD(bandwidth), VDISK_PROTO_FIELD(bandwidth));
  visit(Setting<SnapshotRules>{.key = "schedule",
                               .type = kScheduleSetting,
                               .field = [](DiskSettings& all) -> auto& { return all.schedule; },
                               .change = &SettingsChange::schedule,
                               .place_in_help = 6},
        VDISK_PROTO_FIELD(schedule), VDISK_PROTO_FIELD(schedule));
}

}  // namespace vdisk::vdiskmap
