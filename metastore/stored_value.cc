#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

constexpr uint64_t kFormat = 1;
constexpr uint64_t kChosen = 1;
constexpr uint64_t kDeleted = 2;

}  // namespace

std::string encode(const StoredValue& stored) {
  const KeyClock& clock = stored.clock;
  std::string bytes;
  const uint64_t flags = (clock.chosen ? kChosen : 0) | (clock.deleted ? kDeleted : 0);
  for (const uint64_t field : {kFormat, flags, clock.version.epoch, clock.version.timestamp,
                               clock.accepted, clock.writer}) {
    put_varint(bytes, field);
  }
  return bytes.append(stored.value);
}

Result<StoredValue> decode_stored_value(std::string_view bytes) {
  VarintReader reader(bytes);
  const uint64_t format = reader.next();
  const uint64_t flags = reader.next();
  if (format > kFormat || (flags & ~(kChosen | kDeleted)) != 0) {
    return fail(Code::kUnsupported, "a metadata value is in a newer format; upgrade vdisk");
  }
  KeyClock clock;
  clock.chosen = (flags & kChosen) != 0;
  clock.deleted = (flags & kDeleted) != 0;
  clock.version.epoch = reader.next();
  clock.version.timestamp = reader.next();
  clock.accepted = reader.next();
  clock.writer = reader.next();
  if (format == 0 || !reader.ok()) return fail(Code::kCorrupt, "a metadata value is damaged");
  return StoredValue{clock, reader.rest()};
}

}  // namespace vdisk::metastore
