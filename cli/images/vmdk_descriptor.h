// The text that makes one VMDK of several files, which it calls extents.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::cli {

struct VmdkDescriptor {
  struct Extent {
    uint64_t sectors = 0;
    std::string type;
    std::string file;  // Empty for the type ZERO.
    uint64_t first_sector = 0;

    bool is_flat() const { return type == "FLAT" || type == "VMFS"; }
  };

  // Fails for an extent that cannot be read, which qemu would silently leave out of the disk.
  // An embedded descriptor is about the file that it is in, so its extents are left out.
  static Result<VmdkDescriptor> parse(std::string_view text, bool embedded = false);
  // Holds nothing of the parsed text but numbers, known types and the extents' file names.
  std::string format() const;

  static constexpr uint32_t kNoParent = UINT32_MAX;
  uint32_t id = 0;
  uint32_t parent_id = kNoParent;
  std::string parent;
  std::vector<Extent> extents;
};

// These take the first bytes of an image whose format is vmdk.
// Where its descriptor starts, if the image is nothing but a descriptor.
std::optional<uint64_t> vmdk_descriptor_offset(std::string_view head);
// Whether it is a sparse extent, which is a disk only together with a descriptor in another file.
bool is_vmdk_extent(std::string_view head);

}  // namespace vdisk::cli
