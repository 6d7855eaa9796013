// The bytes of 'vdisk send'. See docs/formats.md.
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

// Whether a stream that this release reads can start so. `lead` is short only if the stream is.
Status check_stream_lead(std::string_view lead);

class StreamWriter {
 public:
  StreamWriter(ByteSink sink, const blockdev::Delta& delta);

  // These come in order, and do not overlap. At most kMaxFrameData bytes.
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

// Whatever the bytes, it gives only what a writer wrote, and takes 2 MiB or so.
class StreamReader {
 public:
  struct Change {
    blockdev::Range range;
    std::string_view bytes;  // If the range is data. Good until the next call.
  };

  explicit StreamReader(ByteSource source);

  // First.
  Result<blockdev::Delta> begin();
  // None once the stream has ended as it should.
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
