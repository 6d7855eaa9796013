// Parses and writes a VMDK descriptor: the text that joins several files into one disk. VMDK calls
// those files extents; they have nothing to do with vdisk's own extents.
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

  // Fails for an extent that cannot be read, which qemu would silently leave out of the disk. An
  // `embedded` descriptor describes the file that it lies in, so its extents are not parsed.
  static Result<VmdkDescriptor> parse(std::string_view text, bool embedded = false);
  // Writes a descriptor that is safe to give to qemu. Of the parsed text, it keeps only numbers,
  // known extent types and the extents' file names.
  std::string format() const;

  static constexpr uint32_t kNoParent = UINT32_MAX;
  uint32_t id = 0;
  uint32_t parent_id = kNoParent;
  std::string parent;
  std::vector<Extent> extents;
};

// `head` is the first bytes of an image whose format is vmdk. Returns the offset of its descriptor,
// if the image is only a descriptor and holds no data itself.
std::optional<uint64_t> vmdk_descriptor_offset(std::string_view head);
// Whether `head` starts a sparse extent, which is a disk only together with a descriptor in another
// file.
bool is_vmdk_extent(std::string_view head);

}  // namespace vdisk::cli
