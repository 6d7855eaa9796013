// A disk's bytes during an import or an export. Any byte that no chunk covers is zero.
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

  // Returns the chunks in order of their offsets, and then nullopt. A chunk is valid until the next
  // call.
  virtual Result<std::optional<Chunk>> next() = 0;
  // Returns the image's size. It is called only after next() has reached the end.
  virtual uint64_t size() = 0;
};

class ImageSink {
 public:
  virtual ~ImageSink() = default;

  virtual Status begin(uint64_t size) = 0;
  // Chunks come in order of their offsets, after begin().
  virtual Status write(const Chunk& chunk) = 0;
};

}  // namespace vdisk::node
