// The bytes of an extent group: a header, then records of one fixed size. See docs/formats.md.
//
// With a fixed size, a block is found by arithmetic and read with its checksum in one call,
// damage to one record hides no other, and no payload can pass for a record header.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "base/ids.h"
#include "base/result.h"

namespace vdisk::extentstore {

inline constexpr uint64_t kGroupHeaderSize = 512;
inline constexpr uint64_t kRecordHeaderSize = 40;
inline constexpr uint64_t kRecordSize = kRecordHeaderSize + kBlockSize;

constexpr uint64_t offset_of(RecordNo record) {
  return kGroupHeaderSize + record.value * kRecordSize;
}

// What every checksum in a group is bound to.
struct GroupIdentity {
  StoreId store;
  GroupId group;
};

// Who wrote a group, so that a drive can be read without the index. Opaque to this layer.
struct GroupOrigin {
  uint64_t stream = 0;
  uint64_t epoch = 0;
  uint64_t sequence = 0;  // Orders the groups of one stream and epoch.
};

enum class Encoding : uint8_t {
  kRecords = 0,
  kSlices = 1,  // A packed group: see slice.h.
};

std::string encode_group_header(GroupIdentity identity, GroupOrigin origin, Encoding encoding);

// kUnsupported for an intact header of a newer format or encoding; kCorrupt for any other flaw.
Result<GroupOrigin> decode_group_header(GroupIdentity identity, std::string_view bytes);

enum class RecordKind : uint8_t {
  kMark = 0,    // No record yet: a header that only tells of those before it.
  kData = 1,    // The payload is the block at `address`.
  kZeroes = 2,  // `count` blocks from `address` are zero; the payload is unused.
};

// What a record means to its stream.
struct RecordLabel {
  static constexpr uint64_t kMaxAddress = (uint64_t{1} << 56) - 1;

  RecordKind kind = RecordKind::kMark;
  uint64_t address = 0;
  uint32_t count = 0;

  bool operator==(const RecordLabel&) const = default;
};

struct RecordHeader {
  RecordLabel label;
  RecordLabel previous;  // A spare copy of the label before, in case that header is damaged.
  uint64_t payload_checksum = 0;
  RecordNo synced;  // All records before this one were durable when the header was written.
};

using RecordHeaderBytes = std::array<char, kRecordHeaderSize>;

RecordHeaderBytes encode_record_header(GroupIdentity identity, RecordNo record,
                                       const RecordHeader& header);

// None unless `bytes` were written as the header of this very record.
std::optional<RecordHeader> decode_record_header(GroupIdentity identity, RecordNo record,
                                                 const char* bytes);

}  // namespace vdisk::extentstore
