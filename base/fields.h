// Serializes plain structs. The fields follow each other in order, without tags. A number is a
// varint, and a string, vector, optional or variant starts with a varint.
//
// A struct is made serializable by specializing `Fields<T>::of(value, io)`, which calls
// `io(field...)`; the macros at the end of this file do that. The same function serves for writing
// and for reading, and may call `io.require(condition)` to validate what has been read.
#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <type_traits>
#include <variant>
#include <vector>

#include "base/bytes.h"
#include "base/ids.h"

namespace vdisk::inline base {

template <typename T>
struct Fields;

template <typename Tag>
struct Fields<Id<Tag>> {
  static void of(auto& id, auto& io) { io(id.value); }
};
template <typename Tag>
struct Fields<Position<Tag>> {
  static void of(auto& position, auto& io) { io(position.value); }
};

class FieldWriter {
 public:
  explicit FieldWriter(std::string& out) : out_(out) {}

  template <typename... All>
  void operator()(const All&... all) {
    (put(all), ...);
  }
  void require(bool /*condition*/) {}

 private:
  template <typename T>
  void put(const T& value) {
    if constexpr (std::is_integral_v<T> || std::is_enum_v<T>) {
      put_varint(out_, static_cast<uint64_t>(value));
    } else {
      Fields<T>::of(value, *this);
    }
  }
  void put(const std::string& bytes) {
    put(bytes.size());
    out_.append(bytes);
  }
  template <typename ClockType, typename Unit>
  void put(std::chrono::time_point<ClockType, Unit> time) {
    put(time.time_since_epoch().count());
  }
  template <typename T>
  void put(const std::vector<T>& items) {
    put(items.size());
    for (const T& item : items) put(item);
  }
  template <typename T>
  void put(const std::optional<T>& maybe) {
    put(maybe.has_value());
    if (maybe) put(*maybe);
  }
  template <typename T>
  void put(const std::shared_ptr<const T>& maybe) {
    put(maybe != nullptr);
    if (maybe) put(*maybe);
  }
  template <typename... Kinds>
  void put(const std::variant<Kinds...>& one) {
    put(one.index());
    std::visit([this](const auto& value) { this->put(value); }, one);
  }

  std::string& out_;
};

// Safe on untrusted bytes: its time and memory are bounded in proportion to their length.
class FieldReader {
 public:
  static constexpr size_t kMostItems = 65536;

  explicit FieldReader(std::string_view bytes) : reader_(bytes) {}

  template <typename... All>
  void operator()(All&... all) {
    (get(all), ...);
  }
  void require(bool condition) { ok_ = ok_ && condition; }
  bool ok() const { return ok_ && reader_.ok(); }
  bool at_end() const { return reader_.rest().empty(); }

 private:
  uint64_t number(uint64_t most) {
    const uint64_t value = reader_.next();
    require(value <= most);
    return ok() ? value : 0;
  }

  template <typename T>
  void get(T& value) {
    if constexpr (std::is_enum_v<T>) {
      value = static_cast<T>(number(std::numeric_limits<std::underlying_type_t<T>>::max()));
    } else if constexpr (std::is_integral_v<T>) {
      value = static_cast<T>(number(std::numeric_limits<T>::max()));
    } else {
      Fields<T>::of(value, *this);
    }
  }
  void get(std::string& bytes) {
    const uint64_t size = reader_.next();
    const std::string_view rest = reader_.rest();
    require(size <= rest.size());
    if (!ok()) return;
    bytes = rest.substr(0, size);
    reader_ = VarintReader(rest.substr(size));
  }
  template <typename ClockType, typename Unit>
  void get(std::chrono::time_point<ClockType, Unit>& time) {
    time = std::chrono::time_point<ClockType, Unit>(Unit(number(uint64_t{1} << 60)));
  }
  template <typename T>
  void get(std::vector<T>& items) {
    for (uint64_t left = number(kMostItems); left > 0 && ok(); --left) get(items.emplace_back());
  }
  template <typename T>
  void get(std::optional<T>& maybe) {
    if (number(1) == 1) get(maybe.emplace());
  }
  template <typename T>
  void get(std::shared_ptr<const T>& maybe) {
    if (number(1) == 0) return;
    auto made = std::make_shared<T>();
    get(*made);
    maybe = std::move(made);
  }
  template <typename... Kinds>
  void get(std::variant<Kinds...>& one) {
    const uint64_t index = number(sizeof...(Kinds) - 1);
    uint64_t at = 0;
    ((at++ == index ? get(one.template emplace<Kinds>()) : void()), ...);
  }

  VarintReader reader_;
  bool ok_ = true;
};

template <typename T>
std::string encode_fields(const T& value) {
  std::string bytes;
  FieldWriter{bytes}(value);
  return bytes;
}

// Returns nullopt unless the bytes are exactly one valid value.
template <typename T>
std::optional<T> decode_fields(std::string_view bytes) {
  T value{};
  FieldReader reader(bytes);
  reader(value);
  if (reader.ok() && reader.at_end()) return value;
  return std::nullopt;
}

}  // namespace vdisk::inline base

// Use these macros in namespace vdisk::base. `it` names the value, as in VDISK_FIELDS(Range,
// it.offset, it.length). Decoding fails unless `condition` holds.
#define VDISK_FIELDS_IF(Type, condition, ...) \
  template <>                                 \
  struct Fields<Type> {                       \
    static void of(auto& it, auto& io) {      \
      io(__VA_ARGS__);                        \
      io.require(condition);                  \
    }                                         \
  }
#define VDISK_FIELDS(Type, ...) VDISK_FIELDS_IF(Type, true, __VA_ARGS__)
