// Error handling. A function that can fail returns a Result or a Status, and VDISK_TRY passes the
// error up. A broken invariant is a VDISK_CHECK, which aborts.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <type_traits>
#include <utility>

namespace vdisk::inline base {

// These numbers are sent between processes, so add new ones but never renumber.
enum class Code : uint8_t {
  kIo = 1,
  kInvalid = 2,  // The call itself is wrong, whatever the state.
  kNotFound = 3,
  kExists = 4,
  kBusy = 5,
  kRefused = 6,         // Possible, but needs the user's explicit consent.
  kConflict = 7,        // A compare-and-swap lost; nothing changed.
  kUnknownOutcome = 8,  // A change may or may not have been made.
  kReadOnly = 9,
  kNoSpace = 10,
  kDenied = 11,
  kCorrupt = 12,
  kUnsupported = 13,  // Such as a format newer than this release.
  kFenced = 14,       // The disk has another owner now.
  kUnavailable = 15,
  kOutOfRange = 16,
  kExhausted = 17,  // Temporarily out of descriptors, threads or memory. Nothing is broken.
};

struct Error {
  Code code;
  std::string message;  // One line.
};

using Failure = tl::unexpected<Error>;

template <typename T>
class [[nodiscard]] Result : public tl::expected<T, Error> {
 public:
  using tl::expected<T, Error>::expected;

  bool is(Code code) const { return !this->has_value() && this->error().code == code; }

  T take() && {
    if constexpr (!std::is_void_v<T>) return std::move(**this);
  }
};

using Status = Result<void>;

template <typename... Args>
Failure fail(Code code, fmt::format_string<Args...> format, Args&&... args) {
  return Failure(Error{code, fmt::format(format, std::forward<Args>(args)...)});
}

// Makes the error "<what>: <strerror(number)>", with the Code that is nearest to that errno.
Failure fail_errno(int number, std::string_view what);

// The same error, as "<context>: <message>".
Failure fail_in(std::string_view context, const Error& error);

// For a step whose failure harms nothing. The call site says why that is so.
template <typename T>
void best_effort(const Result<T>& /*result*/) {}

[[noreturn]] void check_failed(const char* condition, const char* file, int line);

}  // namespace vdisk::inline base

// The value of a Result, or an early return of its error.
#define VDISK_TRY(...)                                                       \
  ({                                                                         \
    auto try_result = (__VA_ARGS__);                                         \
    if (!try_result) return ::vdisk::Failure(std::move(try_result.error())); \
    std::move(try_result).take();                                            \
  })

// This is checked in every build, since stopping is safer than storing what a broken invariant
// produced.
#define VDISK_CHECK(condition) \
  ((condition) ? void() : ::vdisk::check_failed(#condition, __FILE__, __LINE__))
