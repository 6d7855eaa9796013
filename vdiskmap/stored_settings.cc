#include "vdiskmap/stored_settings_internal.h"

namespace vdisk::vdiskmap {
namespace {

// A scalar is stored as it is. Every other type of value needs a pair of overloads here.
template <typename Field, typename T>
void load_setting(const records::Disk& disk, const Field& stored, T& value) {
  value = stored.get(disk);
}

template <typename Field, typename T>
void store_setting(records::Disk& disk, const Field& stored, const T& value) {
  stored.set(disk, value);
}

template <typename Field>
void load_setting(const records::Disk& disk, const Field& stored, SnapshotRules& schedule) {
  for (const auto& rule : stored.get(disk)) {
    if (rule.every() > 0 && rule.keep() > 0)  // A damaged rule must not delete every snapshot.
      schedule.push_back({std::chrono::seconds(rule.every()), rule.keep()});
  }
}

template <typename Field>
void store_setting(records::Disk& disk, const Field& stored, const SnapshotRules& schedule) {
  auto& rules = stored.edit(disk);
  rules.Clear();
  for (const SnapshotRule& rule : schedule) {
    auto& added = *rules.Add();
    added.set_every(rule.every.count());
    added.set_keep(rule.keep);
  }
}

}  // namespace

DiskSettings settings_of(const records::Disk& disk) {
  DiskSettings settings;
  for_each_setting([&](const auto& setting, auto stored, auto /*wire*/) {
    load_setting(disk, stored, setting.field(settings));
  });
  return settings;
}

void merge_settings(const SettingsChange& change, records::Disk& disk) {
  for_each_setting([&](const auto& setting, auto stored, auto /*wire*/) {
    if (const auto& value = change.*setting.change) store_setting(disk, stored, *value);
  });
}

}  // namespace vdisk::vdiskmap
