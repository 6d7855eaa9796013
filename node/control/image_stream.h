// A disk's bytes on their way in or out. Whatever no chunk covers is zero.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "base/bytes.h"
#include "base/result.h"

namespace vdisk::node {

inline constexpr uint64_t kMaxChunk = kMiB;

struct Chunk {
  uint64_t offset = 0;
  std::string_view bytes;  // At most kMaxChunk.
};

class ImageSource {
 public:
  virtual ~ImageSource() = default;

  // Chunks come in order, and each is good until the next call. None at the end.
  virtual Result<std::optional<Chunk>> next() = 0;
  // Asked only after the end.
  virtual uint64_t size() = 0;
};

class ImageSink {
 public:
  virtual ~ImageSink() = default;

  virtual Status begin(uint64_t size) = 0;
  // Chunks come in order.
  virtual Status write(const Chunk& chunk) = 0;
};

}  // namespace vdisk::node
