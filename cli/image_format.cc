#include "cli/image_format.h"

#include <array>

namespace vdisk::cli {
namespace {

using namespace std::string_view_literals;

struct Signature {
  std::string_view format;
  size_t offset;
  std::string_view bytes;
};

constexpr std::array kSignatures = {
    Signature{"qcow2", 0, "QFI\xfb"},
    Signature{"vmdk", 0, "KDMV"},
    Signature{"vmdk", 0, "# Disk DescriptorFile"},
    Signature{"vhdx", 0, "vhdxfile"},
    Signature{"vhd", 0, "conectix"},
    Signature{"vdi", 64, "\x7f\x10\xda\xbe"},
    Signature{"xz", 0, "\xfd\x37zXZ\0"sv},
    Signature{"gzip", 0, "\x1f\x8b\x08"},
    Signature{"zstd", 0, "\x28\xb5\x2f\xfd"},
};

}  // namespace

std::string_view format_of(std::string_view head) {
  for (const auto& [format, offset, bytes] : kSignatures) {
    if (head.size() > offset && head.substr(offset).starts_with(bytes)) return format;
  }
  return "raw";
}

}  // namespace vdisk::cli
