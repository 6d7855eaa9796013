#include "cli/image_format.h"

#include <array>

#include "base/text.h"

namespace vdisk::cli {
namespace {

using namespace std::string_view_literals;
using enum FormatKind;

struct Signature {
  ImageFormat format;
  size_t offset;
  std::string_view bytes;
};

// The first that matches counts.
constexpr std::array kSignatures = {
    Signature{{"qcow", kImage, "qcow"}, 0, "QFI\xfb\0\0\0\x01"sv},
    Signature{{"qcow2", kImage, "qcow2"}, 0, "QFI\xfb"},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "KDMV"},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "COWD"},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "# Disk DescriptorFile"},
    Signature{{"vhdx", kImage, "vhdx"}, 0, "vhdxfile"},
    // Otherwise the size is rounded to a geometry of cylinders.
    Signature{{"vhd", kImage, "vpc", "force_size=on"}, 0, "conectix"},
    Signature{{"vdi", kImage, "vdi"}, 64, "\x7f\x10\xda\xbe"},
    Signature{{"xz", kCompressed}, 0, "\xfd\x37zXZ\0"sv},
    Signature{{"gzip", kCompressed}, 0, "\x1f\x8b\x08"},
    Signature{{"zstd", kCompressed}, 0, "\x28\xb5\x2f\xfd"},
    Signature{{"zstd", kCompressed}, 0, "\x50\x2a\x4d\x18"},  // As pzstd starts.
    Signature{{"QED", kOther}, 0, "QED\0"sv},
    Signature{{"bzip2", kOther}, 4, "1AY&SY"},
    Signature{{"zip", kOther}, 0, "PK\x03\x04"},
    Signature{{"7z", kOther}, 0, "7z\xbc\xaf\x27\x1c"},
    Signature{{"tar", kOther}, 257, "ustar"},
    Signature{{"raw", kRaw}, 0, ""},
};

}  // namespace

const ImageFormat& format_of(std::string_view head) {
  for (const auto& [format, offset, bytes] : kSignatures) {
    if (head.size() > offset && head.substr(offset).starts_with(bytes)) return format;
  }
  return kSignatures.back().format;
}

Result<const ImageFormat*> format_named(std::string_view name) {
  for (const Signature& signature : kSignatures) {
    const ImageFormat& format = signature.format;
    if (format.kind <= kImage && (name == format.name || name == format.qemu_name)) return &format;
  }
  return fail(Code::kInvalid, "there is no format {}; use raw, qcow2, vmdk, vhdx, vhd or vdi",
              quote(name));
}

}  // namespace vdisk::cli
