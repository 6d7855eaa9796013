// The little of a VHD's footer that qemu does not act on: it takes a fixed VHD for raw, and reads
// a differencing one as if its parent were empty.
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

  static std::optional<VhdFooter> in(std::string_view sector) {
    if (sector.size() < kSize || !sector.starts_with("conectix")) return std::nullopt;
    return VhdFooter{__builtin_bswap64(load<uint64_t>(&sector[48])),
                     __builtin_bswap32(load<uint32_t>(&sector[60]))};
  }
};

}  // namespace vdisk::cli
