#include "metastore/stored_value.h"

namespace vdisk::metastore {
namespace {

constexpr uint64_t kFormat = 1;
constexpr uint64_t kChosen = 1;

}  // namespace

std::string encode(const StoredValue& stored) {
  const KeyClock& clock = stored.clock;
  std::string bytes;
  for (const uint64_t field : {kFormat, clock.chosen ? kChosen : 0, clock.version.epoch,
                               clock.version.timestamp, clock.promised, clock.accepted}) {
    put_varint(bytes, field);
  }
  return bytes.append(stored.value);
}

Result<StoredValue> decode_stored_value(std::string_view bytes) {
  VarintReader reader(bytes);
  const uint64_t format = reader.next();
  const uint64_t flags = reader.next();
  if (format > kFormat || (flags & ~kChosen) != 0) {
    return fail(Code::kUnsupported, "a metadata value is in a newer format; upgrade vdisk");
  }
  KeyClock clock;
  clock.chosen = flags == kChosen;
  clock.version.epoch = reader.next();
  clock.version.timestamp = reader.next();
  clock.promised = reader.next();
  clock.accepted = reader.next();
  if (format == 0 || !reader.ok()) return fail(Code::kCorrupt, "a metadata value is damaged");
  return StoredValue{clock, reader.rest()};
}

}  // namespace vdisk::metastore
