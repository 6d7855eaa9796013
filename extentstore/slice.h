// A slice is the unit of a packed extent group: a few blocks that are compressed together. See
// docs/internals/formats.md.
#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "extentstore/group_format.h"

struct ZSTD_CCtx_s;

namespace vdisk::extentstore {

// Larger slices would compress better, but make a 4 KiB read slower.
inline constexpr uint64_t kSliceBlocks = 8;
inline constexpr uint64_t kSliceHeaderSize = 24;
inline constexpr uint64_t kMaxSliceSize = kSliceHeaderSize + kSliceBlocks * kBlockSize;

class SlicePacker {
 public:
  SlicePacker();

  // Makes a slice of 1 to kSliceBlocks blocks, compressed if that makes them smaller. `address` has
  // the same meaning as in a RecordLabel. The slice has no checksum until sign_slice().
  std::string pack(uint64_t address, std::string_view blocks);

 private:
  std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> context_;
};

// Fills in the slice's checksum, which also covers its group and its offset there.
void sign_slice(GroupIdentity identity, uint64_t offset, std::string& slice);

// Returns the size of the slice that `bytes` start with, if it is intact and was signed for that
// group and offset. Otherwise it returns zero.
uint64_t intact_slice_size(GroupIdentity identity, uint64_t offset, std::string_view bytes);

// Decompresses the slice into `blocks`. Returns false unless it is intact, was signed for that
// group and offset, and fills `blocks` exactly.
[[nodiscard]] bool unpack_slice(GroupIdentity identity, uint64_t offset, std::string_view slice,
                                std::span<char> blocks);

}  // namespace vdisk::extentstore
