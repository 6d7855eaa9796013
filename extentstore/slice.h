// The unit of a packed extent group: a few blocks, compressed together. See docs/formats.md.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "extentstore/group_format.h"

struct ZSTD_CCtx_s;

namespace vdisk::extentstore {

// More would compress better, and make a 4 KiB read slower.
inline constexpr uint64_t kSliceBlocks = 8;
inline constexpr uint64_t kSliceHeaderSize = 24;
inline constexpr uint64_t kMaxSliceSize = kSliceHeaderSize + kSliceBlocks * kBlockSize;

class SlicePacker {
 public:
  SlicePacker();

  // A slice of `blocks`, 1 to kSliceBlocks of them, compressed if that makes them smaller.
  // `address` says what they are, as in a record. It is unsigned until sign_slice.
  std::string pack(uint64_t address, std::string_view blocks);

 private:
  std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> context_;
};

// Binds a slice to its place in a group.
void sign_slice(GroupIdentity identity, uint64_t offset, std::string& slice);

// The size of the slice that `bytes` start with, if it is intact and was signed for that place;
// else zero.
uint64_t intact_slice_size(GroupIdentity identity, uint64_t offset, std::string_view bytes);

// False unless `slice` is intact, was signed for that place, and holds just enough for `blocks`.
[[nodiscard]] bool unpack_slice(GroupIdentity identity, uint64_t offset, std::string_view slice,
                                std::span<char> blocks);

}  // namespace vdisk::extentstore
