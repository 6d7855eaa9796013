#include "extentstore/slice.h"

#include <zstd.h>

#include <array>

#include "base/bytes.h"
#include "base/checksum.h"

namespace vdisk::extentstore {
namespace {

enum class Method : uint8_t { kStored = 0, kZstd = 1 };

constexpr int kZstdLevel = 3;

uint64_t signature(GroupIdentity identity, uint64_t offset, std::string_view slice) {
  std::array<char, 24> place;
  store(&place[0], identity.store.value);
  store(&place[8], identity.group.value);
  store(&place[16], offset);
  return checksum(slice.substr(8), checksum({place.data(), place.size()}));
}

}  // namespace

SlicePacker::SlicePacker() : context_(ZSTD_createCCtx(), ZSTD_freeCCtx) { VDISK_CHECK(context_); }

std::string SlicePacker::pack(uint64_t address, std::string_view blocks) {
  VDISK_CHECK(!blocks.empty() && blocks.size() <= kSliceBlocks * kBlockSize);
  std::string slice(kSliceHeaderSize + ZSTD_compressBound(blocks.size()), '\0');
  char* const payload = &slice[kSliceHeaderSize];
  size_t length = ZSTD_compressCCtx(context_.get(), payload, slice.size() - kSliceHeaderSize,
                                    blocks.data(), blocks.size(), kZstdLevel);
  const bool shrank = ZSTD_isError(length) == 0 && length < blocks.size();
  if (!shrank) length = blocks.copy(payload, blocks.size());
  slice.resize(kSliceHeaderSize + length);
  store(&slice[8], address);
  store(&slice[16], static_cast<uint32_t>(length));
  store(&slice[20], static_cast<uint8_t>(blocks.size() / kBlockSize));
  store(&slice[21], shrank ? Method::kZstd : Method::kStored);
  return slice;
}

void sign_slice(GroupIdentity identity, uint64_t offset, std::string& slice) {
  store(slice.data(), signature(identity, offset, slice));
}

uint64_t intact_slice_size(GroupIdentity identity, uint64_t offset, std::string_view bytes) {
  if (bytes.size() < kSliceHeaderSize) return 0;
  const uint64_t size = kSliceHeaderSize + load<uint32_t>(&bytes[16]);
  if (size > std::min<uint64_t>(bytes.size(), kMaxSliceSize)) return 0;
  return load<uint64_t>(bytes.data()) == signature(identity, offset, bytes.substr(0, size)) ? size
                                                                                            : 0;
}

bool unpack_slice(GroupIdentity identity, uint64_t offset, std::string_view slice,
                  std::span<char> blocks) {
  if (slice.size() < kSliceHeaderSize ||
      load<uint64_t>(slice.data()) != signature(identity, offset, slice)) {
    return false;
  }
  const std::string_view payload = slice.substr(kSliceHeaderSize);
  if (load<Method>(&slice[21]) == Method::kStored) {
    return payload.size() == blocks.size() && payload.copy(blocks.data(), blocks.size()) > 0;
  }
  // The context is kept, since creating one takes longer than decompressing a slice.
  thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> context(ZSTD_createDCtx(),
                                                                                ZSTD_freeDCtx);
  return context && load<Method>(&slice[21]) == Method::kZstd &&
         ZSTD_decompressDCtx(context.get(), blocks.data(), blocks.size(), payload.data(),
                             payload.size()) == blocks.size();
}

}  // namespace vdisk::extentstore
