// What qemu-img can tell of an image before qemu is trusted to read it.
#pragma once

#include <string>
#include <vector>

#include "cli/images/qemu_spec.h"

namespace vdisk::cli {

struct QemuInfo {
  uint64_t size = 0;
  std::string backing_file;
  std::string backing_format;
  std::string data_file;
  bool encrypted = false;
  bool dirty = false;  // Its writer did not close it.
};

// Opens none of the files that the image names.
Result<QemuInfo> describe_image(const QemuSpec& spec);

// A file that holds the data of the disk from the end of the part before it up to `disk_end`.
struct DataPart {
  uint64_t disk_end = 0;
  ImageFile file;
};

// Fails for an image that is cut or damaged, where qemu would read zeroes for what is missing.
Status check_whole(const QemuSpec& spec, const QemuInfo& info, const std::vector<DataPart>& parts);

}  // namespace vdisk::cli
