// Reads and writes the settings in a disk's stored record, as disk_settings.h declares them.
#pragma once

#include "vdiskmap/disk_settings.h"
#include "vdiskmap/records.pb.h"

namespace vdisk::vdiskmap {

DiskSettings settings_of(const records::Disk& disk);

// Sets the fields for which `change` has a value, and leaves the rest of the record as it is.
void merge_settings(const SettingsChange& change, records::Disk& disk);

}  // namespace vdisk::vdiskmap
