#include "extentstore/group_format.h"

#include "base/bytes.h"
#include "base/checksum.h"

namespace vdisk::extentstore {
namespace {

constexpr std::string_view kMagic = "vdiskgrp";
constexpr uint32_t kFormat = 1;

constexpr size_t kGroupChecksumAt = kGroupHeaderSize - 8;
constexpr size_t kRecordChecksumAt = kRecordHeaderSize - 4;

uint32_t record_checksum(GroupIdentity identity, RecordNo record, const char* header) {
  std::array<char, 24 + kRecordChecksumAt> input;
  store(&input[0], identity.store.value);
  store(&input[8], identity.group.value);
  store(&input[16], record.value);
  std::memcpy(&input[24], header, kRecordChecksumAt);
  // Never zero, so that unwritten space is never a header.
  return static_cast<uint32_t>(checksum({input.data(), input.size()})) | 1U;
}

void store_label(char* to, const RecordLabel& label) {
  VDISK_CHECK(label.address <= RecordLabel::kMaxAddress);
  store(to, label.address << 8 | static_cast<uint8_t>(label.kind));
  store(to + 8, label.count);
}

std::optional<RecordLabel> load_label(const char* from) {
  const auto word = load<uint64_t>(from);
  const auto kind = static_cast<RecordKind>(word & 0xff);
  if (kind > RecordKind::kZeroes) return std::nullopt;
  return RecordLabel{kind, word >> 8, load<uint32_t>(from + 8)};
}

}  // namespace

std::string encode_group_header(GroupIdentity identity, GroupOrigin origin, Encoding encoding) {
  std::string bytes(kMagic);
  bytes.resize(kGroupHeaderSize);
  store(&bytes[8], kFormat);
  store(&bytes[12], static_cast<uint32_t>(encoding));
  store(&bytes[16], identity.store.value);
  store(&bytes[24], identity.group.value);
  store(&bytes[32], origin.author);
  store(&bytes[40], origin.epoch);
  store(&bytes[48], origin.sequence);
  store(&bytes[kGroupChecksumAt], checksum({bytes.data(), kGroupChecksumAt}));
  return bytes;
}

Result<GroupOrigin> decode_group_header(GroupIdentity identity, std::string_view bytes) {
  if (bytes.size() != kGroupHeaderSize || !bytes.starts_with(kMagic) ||
      load<uint64_t>(&bytes[kGroupChecksumAt]) != checksum(bytes.substr(0, kGroupChecksumAt))) {
    return fail(Code::kCorrupt, "its header is damaged");
  }
  if (load<uint32_t>(&bytes[8]) != kFormat ||
      load<uint32_t>(&bytes[12]) > static_cast<uint32_t>(Encoding::kSlices)) {
    return fail(Code::kUnsupported, "it is in a newer format; upgrade vdisk");
  }
  if (load<uint64_t>(&bytes[16]) != identity.store.value ||
      load<uint64_t>(&bytes[24]) != identity.group.value) {
    return fail(Code::kCorrupt, "it is another extent group's file");
  }
  return GroupOrigin{load<uint64_t>(&bytes[32]), load<uint64_t>(&bytes[40]),
                     load<uint64_t>(&bytes[48])};
}

RecordHeaderBytes encode_record_header(GroupIdentity identity, RecordNo record,
                                       const RecordHeader& header) {
  VDISK_CHECK(header.synced <= record && record.value <= UINT32_MAX);
  RecordHeaderBytes bytes;
  store(&bytes[0], header.payload_checksum);
  store_label(&bytes[8], header.label);
  store_label(&bytes[20], header.previous);
  store(&bytes[32], static_cast<uint32_t>(header.synced.value));
  store(&bytes[kRecordChecksumAt], record_checksum(identity, record, bytes.data()));
  return bytes;
}

std::optional<RecordHeader> decode_record_header(GroupIdentity identity, RecordNo record,
                                                 const char* bytes) {
  if (load<uint32_t>(bytes + kRecordChecksumAt) != record_checksum(identity, record, bytes)) {
    return std::nullopt;
  }
  const auto label = load_label(bytes + 8);
  const auto previous = load_label(bytes + 20);
  const RecordNo synced{load<uint32_t>(bytes + 32)};
  if (!label || !previous || synced > record) return std::nullopt;
  return RecordHeader{*label, *previous, load<uint64_t>(bytes), synced};
}

}  // namespace vdisk::extentstore
