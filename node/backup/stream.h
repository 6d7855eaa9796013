// Writes and reads the stream format of 'vdisk send'. See docs/internals/formats.md.
//
// Each frame's checksum is seeded with the one before, so a frame that is lost, repeated, moved or
// taken from another stream shows as damage.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/bytes.h"
#include "base/stream_io.h"
#include "blockdev/catalog/delta.h"

struct ZSTD_CCtx_s;
struct ZSTD_DCtx_s;

namespace vdisk::node {

inline constexpr uint64_t kMaxFrameData = kMiB;
inline constexpr size_t kStreamLeadSize = 12;

// Checks that a stream's first kStreamLeadSize bytes are those of a format that this release reads.
// `lead` is shorter only if the whole stream is.
Status check_stream_lead(std::string_view lead);

class StreamWriter {
 public:
  StreamWriter(ByteSink sink, const blockdev::Delta& delta);

  // Give data and holes in the order of their offsets, without overlap. One call of data() takes at
  // most kMaxFrameData bytes.
  Status data(uint64_t offset, std::string_view bytes);
  Status hole(uint64_t offset, uint64_t length);
  Status finish();

 private:
  void add_frame(uint32_t kind, uint64_t offset, uint64_t length, std::string_view payload);
  Status drain(size_t at_least);

  const ByteSink sink_;
  const std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> packer_;
  std::string packed_;
  std::string pending_;
  uint64_t chain_ = 0;
};

// Whatever its input, it returns only what a StreamWriter wrote, and uses about 2 MiB of memory.
class StreamReader {
 public:
  struct Change {
    blockdev::Range range;
    std::string_view bytes;  // Set if the range is data, and valid until the next call.
  };

  explicit StreamReader(ByteSource source);

  // Reads the stream's head. Call it before next().
  Result<blockdev::Delta> begin();
  // Returns none once the stream has ended properly.
  Result<std::optional<Change>> next();

 private:
  struct Frame {
    uint32_t kind = 0;
    uint64_t offset = 0;
    uint64_t length = 0;
    std::string_view payload;
  };

  Status read_exactly(std::span<char> buffer);
  Result<Frame> read_frame();
  Failure damaged() const;

  const ByteSource source_;
  const std::unique_ptr<ZSTD_DCtx_s, size_t (*)(ZSTD_DCtx_s*)> unpacker_;
  std::string frame_;
  std::string unpacked_;
  uint64_t chain_ = 0;
  uint64_t bytes_read_ = 0;
  uint64_t size_ = 0;
  uint64_t done_ = 0;
};

}  // namespace vdisk::node
