#include "base/size.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>
#include <string>

#include "base/text.h"

namespace vdisk::inline base {
namespace {

using Wide = unsigned __int128;

constexpr std::array<std::pair<char, uint64_t>, 5> kTimeUnits{
    {{'w', 7 * 86400}, {'d', 86400}, {'h', 3600}, {'m', 60}, {'s', 1}}};

std::string_view take_while(std::string_view& text, bool (*matches)(unsigned char)) {
  const auto taken = text.substr(0, std::ranges::find_if_not(text, matches) - text.begin());
  text.remove_prefix(taken.size());
  return taken;
}

std::optional<uint64_t> unit_of(std::string_view suffix) {
  if (suffix.empty() || suffix == "b") return 1;
  const size_t power = std::string_view("kmgtpe").find(suffix[0]);
  const std::string_view rest = suffix.substr(1);
  if (power == std::string_view::npos ||
      !(rest.empty() || rest == "i" || rest == "ib" || rest == "b")) {
    return std::nullopt;
  }
  uint64_t unit = 1;
  for (size_t i = 0; i <= power; ++i) unit *= rest == "b" ? 1000 : 1024;
  return unit;
}

// Too many digits give the largest number.
uint64_t number_of(std::string_view digits, int radix) {
  uint64_t number = digits.empty() ? 0 : UINT64_MAX;
  std::from_chars(digits.begin(), digits.end(), number, radix);
  return number;
}

std::optional<Wide> bytes_of(std::string_view text) {
  if (text.starts_with('+')) text.remove_prefix(1);
  if (text.starts_with("0x")) {
    text.remove_prefix(2);
    const auto digits = take_while(text, absl::ascii_isxdigit);
    if (digits.empty() || !text.empty()) return std::nullopt;
    return number_of(digits, 16);
  }
  const auto whole = take_while(text, absl::ascii_isdigit);
  std::string_view fraction;
  if (text.starts_with('.')) {
    text.remove_prefix(1);
    fraction = take_while(text, absl::ascii_isdigit).substr(0, 19);
  }
  take_while(text, absl::ascii_isblank);
  const auto unit = unit_of(text);
  const uint64_t numerator = number_of(fraction, 10);
  if (whole.empty() || !unit || (*unit == 1 && numerator != 0)) return std::nullopt;
  Wide denominator = 1;
  for (size_t i = 0; i < fraction.size(); ++i) denominator *= 10;
  return Wide{number_of(whole, 10)} * *unit +
         (Wide{numerator} * *unit + denominator / 2) / denominator;
}

}  // namespace

Result<uint64_t> parse_size(std::string_view text) {
  const auto bytes = bytes_of(absl::AsciiStrToLower(absl::StripAsciiWhitespace(std::string(text))));
  if (!bytes) {
    return fail(Code::kInvalid, "{} is not a size: write it like 512, 10G, 1.5T, 10GiB or '10 GB'",
                quote(text));
  }
  if (*bytes > INT64_MAX)
    return fail(Code::kInvalid, "size {} is too large; give less", quote(text));
  return static_cast<uint64_t>(*bytes);
}

Result<std::chrono::seconds> parse_seconds(std::string_view text) {
  constexpr uint64_t kYear = uint64_t{366} * 86400;
  std::string_view suffix = text;
  const uint64_t number = number_of(take_while(suffix, absl::ascii_isdigit), 10);
  for (const auto& [letter, unit] : kTimeUnits) {
    const bool is_meant = suffix.empty() ? unit == 1 : suffix == std::string_view(&letter, 1);
    if (is_meant && number >= 1 && number <= kYear / unit)
      return std::chrono::seconds(number * unit);
  }
  return fail(
      Code::kInvalid,
      "{} is not a time from a second to a year: write it in seconds, or like 5m, 1h, 1d or 2w",
      quote(text));
}

std::string format_seconds(std::chrono::seconds time) {
  const auto seconds = static_cast<uint64_t>(time.count());
  const auto [letter, unit] =
      *std::ranges::find_if(kTimeUnits, [&](const auto& one) { return seconds % one.second == 0; });
  return fmt::format("{}{}", seconds / unit, letter);
}

}  // namespace vdisk::inline base
