// Inspects and checks an image with qemu-img, before qemu-nbd is trusted to read it.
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

// Runs 'qemu-img info', which opens none of the files that the image names.
Result<QemuInfo> describe_image(const QemuSpec& spec);

// One of the files that hold a disk's data, such as a VMDK extent. It covers the disk from the
// previous part's `disk_end` to its own. An image with a single part gives UINT64_MAX.
struct DataPart {
  uint64_t disk_end = 0;
  ImageFile file;
};

// Fails if the image is truncated or damaged. qemu itself would read zeroes for what is missing.
Status check_integrity(const QemuSpec& spec, const QemuInfo& info,
                       const std::vector<DataPart>& parts);

}  // namespace vdisk::cli
