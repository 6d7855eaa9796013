// The formats that an image can have, and how each is recognised.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/bytes.h"
#include "base/result.h"

namespace vdisk::cli {

// The order matters: code compares kinds with < and >.
enum class FormatKind : uint8_t {
  kRaw,
  kImage,  // Read by qemu's tools.
  kCompressed,
  kArchive,
  // vdisk recognises the last two kinds only in order to name the format when it refuses them.
  kUnreadableDisk,  // May well hold a disk.
  kOtherFile,       // Seldom holds a disk, so it is passed over in an archive that has one.
};

struct ImageFormat {
  std::string_view name;
  FormatKind kind;
  std::string_view qemu_name = {};       // The name of qemu's driver for it.
  std::string_view create_options = {};  // For 'qemu-img create -o', in an export.
  std::string_view advice = {};          // What to tell the user to do, if the format is refused.
};

// How many of an image's first bytes format_of() wants.
inline constexpr size_t kHeadSize = 68 * kKiB;

// The format that an image's first bytes announce; raw if they announce none.
const ImageFormat& format_of(std::string_view head);
// Whether the last bytes of an image of `size` bytes are the trailer that marks a DMG.
bool has_dmg_trailer(std::string_view tail, uint64_t size);
bool is_iso(std::string_view head);
// Whether a raw image starts with a partition table or a common file system.
bool has_disk_signature(std::string_view head);
bool is_text(std::string_view head);

// These look up the value of --format, for an import and for an export.
Result<const ImageFormat*> import_format_named(std::string_view name);
Result<const ImageFormat*> export_format_named(std::string_view name);

}  // namespace vdisk::cli
