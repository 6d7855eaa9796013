// Catch, and the small helpers that nearly every test uses.
#pragma once

#include <catch2/catch.hpp>
#include <optional>
#include <source_location>
#include <stdexcept>
#include <string>

#include "base/result.h"

namespace vdisk::test {

// Returns the result's value, or throws its error with the caller's file and line. Unlike Catch's
// assertions, it may be used on any thread.
template <typename T>
T must(Result<T> result, std::source_location at = std::source_location::current()) {
  if (!result) {
    throw std::runtime_error(
        fmt::format("{}:{}: {}", at.file_name(), at.line(), result.error().message));
  }
  return std::move(result).take();
}

template <typename T>
T present(std::optional<T> value) {
  if (!value) throw std::runtime_error("a value is absent");
  return std::move(*value);
}

inline bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

}  // namespace vdisk::test
