// The stored format of an extent group: a header, then records of one fixed size. Each record is a
// record header and one block. See docs/internals/formats.md.
//
// The fixed size has three benefits. A block is found by arithmetic, and read with its checksum in
// one call. Damage to one record hides no other. No payload can be mistaken for a record header.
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

// The checksum of each record header and slice covers these ids, so that data from another group or
// store never passes as this group's.
struct GroupIdentity {
  StoreId store;
  GroupId group;
};

// Who wrote a group, so that a drive can be salvaged without the metastore. This layer only stores
// it. For a disk's journal, `author` is the disk's id.
struct GroupOrigin {
  uint64_t author = 0;
  uint64_t epoch = 0;
  uint64_t sequence = 0;  // Orders the groups of one author and epoch.
};

enum class Encoding : uint8_t {
  kRecords = 0,
  kSlices = 1,  // A packed group: see slice.h.
};

std::string encode_group_header(GroupIdentity identity, GroupOrigin origin, Encoding encoding);

// Fails with kUnsupported for an intact header of a newer format or encoding, and with kCorrupt for
// any other problem.
Result<GroupOrigin> decode_group_header(GroupIdentity identity, std::string_view bytes);

enum class RecordKind : uint8_t {
  kMark = 0,    // A sync mark: a header without a record, which describes the records before it.
  kData = 1,    // The payload is the block at `address`.
  kZeroes = 2,  // `count` blocks from `address` are zero; the payload is unused.
};

// What a record does to its stream: which blocks it writes or zeroes.
struct RecordLabel {
  static constexpr uint64_t kMaxAddress = (uint64_t{1} << 56) - 1;

  RecordKind kind = RecordKind::kMark;
  uint64_t address = 0;
  uint32_t count = 0;

  bool operator==(const RecordLabel&) const = default;
};

struct RecordHeader {
  RecordLabel label;
  // A spare copy of the previous record's label, in case its header is damaged.
  RecordLabel previous;
  uint64_t payload_checksum = 0;
  RecordNo synced;  // All records before this one were durable when the header was written.
};

using RecordHeaderBytes = std::array<char, kRecordHeaderSize>;

RecordHeaderBytes encode_record_header(GroupIdentity identity, RecordNo record,
                                       const RecordHeader& header);

// Returns nullopt unless `bytes` are an intact header that was written for this record number of
// this group.
std::optional<RecordHeader> decode_record_header(GroupIdentity identity, RecordNo record,
                                                 const char* bytes);

}  // namespace vdisk::extentstore
