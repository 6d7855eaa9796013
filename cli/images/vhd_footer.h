// The fields of a VHD's footer that vdisk has to act on itself. Left alone, qemu takes a fixed VHD
// for raw, reads a differencing one as if its parent were empty, and shortens the disks of creators
// that it does not know.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "base/bytes.h"

namespace vdisk::cli {

struct VhdFooter {
  static constexpr uint64_t kSize = 512;
  static constexpr uint32_t kFixed = 2;
  static constexpr uint32_t kDifferencing = 4;

  uint64_t disk_size = 0;
  uint32_t type = 0;
  // Virtual PC and qemu derive the disk's size from its cylinders, heads and sectors. All other
  // creators use disk_size.
  bool sized_by_geometry = false;

  // Parses the footer at the start of `sector`, if there is one.
  static std::optional<VhdFooter> in(std::string_view sector) {
    if (sector.size() < kSize || !sector.starts_with("conectix")) return std::nullopt;
    const std::string_view creator = sector.substr(28, 4);
    return VhdFooter{__builtin_bswap64(load<uint64_t>(&sector[48])),
                     __builtin_bswap32(load<uint32_t>(&sector[60])),
                     creator == "vpc " || creator == "qemu"};
  }

  // Whether the last bytes of an image of `size` bytes make it a fixed VHD.
  static bool ends_fixed_image(std::string_view tail, uint64_t size) {
    const auto footer = in(tail.substr(tail.size() < kSize ? 0 : tail.size() - kSize));
    return footer && footer->type == kFixed && footer->disk_size == size - kSize;
  }
};

}  // namespace vdisk::cli
