// Numbers that must not be mixed up, as distinct types.
#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

namespace vdisk::inline base {

// Identifies one object, such as a node. Zero means none, and no id is ever used twice.
template <typename Tag>
struct Id {
  uint64_t value = 0;

  explicit operator bool() const { return value != 0; }
  auto operator<=>(const Id&) const = default;

  template <typename Hash>
  friend Hash AbslHashValue(Hash hash, Id id) {
    return Hash::combine(std::move(hash), id.value);
  }
};

// A place in a sequence. Distances between places are plain numbers.
template <typename Tag>
struct Position {
  uint64_t value = 0;

  auto operator<=>(const Position&) const = default;
  Position operator+(uint64_t distance) const { return {value + distance}; }
  uint64_t operator-(Position other) const { return value - other.value; }
};

using StoreId = Id<struct StoreTag>;
using NodeId = Id<struct NodeTag>;
using DriveId = Id<struct DriveTag>;
using GroupId = Id<struct GroupTag>;

// A record's place in its extent group.
using RecordNo = Position<struct RecordTag>;

// Ids as labels and file names spell them: 16 hexadecimal digits. Parsing gives zero if malformed.
std::string format_id(uint64_t id);
uint64_t parse_id(std::string_view text);

// Returns a random id, for where no counter can issue one. It is never zero.
uint64_t random_id();

// The unit of mapping and of checksums, in bytes.
inline constexpr uint64_t kBlockSize = 4096;

}  // namespace vdisk::inline base
