#include "cli/images/url.h"

#include <algorithm>
#include <cctype>
#include <charconv>

#include "base/text.h"

namespace vdisk::cli {

std::string scheme_of(std::string_view text) {
  const size_t end = text.find("://");
  std::string scheme(text.substr(0, end == std::string_view::npos ? 0 : end));
  for (char& letter : scheme) {
    if (std::isalnum(static_cast<uint8_t>(letter)) == 0 && letter != '+') return "";
    letter = static_cast<char>(std::tolower(letter));
  }
  return scheme;
}

bool is_http_url(std::string_view text) {
  const std::string scheme = scheme_of(text);
  return scheme == "http" || scheme == "https";
}

std::optional<std::string> query_parameter(std::string_view url, std::string_view name) {
  const auto decode = [](std::string_view text) {
    std::string decoded;
    for (size_t i = 0; i < text.size(); ++i) {
      auto byte = static_cast<uint8_t>(text[i]);
      if (byte == '%' && i + 2 < text.size()) {
        std::from_chars(&text[i + 1], &text[i + 1] + 2, byte, 16);
        i += 2;
      }
      decoded += static_cast<char>(byte);
    }
    return decoded;
  };
  std::optional<std::string> value;
  url = url.substr(0, url.find('#'));
  for (size_t at = url.find('?'); at != std::string_view::npos;) {
    const size_t end = url.find_first_of("&;", at + 1);
    const std::string_view pair = url.substr(at + 1, end - at - 1);
    const size_t equals = std::min(pair.find('='), pair.size());
    if (decode(pair.substr(0, equals)) == name)
      value = decode(pair.substr(std::min(equals + 1, pair.size())));
    at = end;
  }
  return value;
}

std::string quote_url(std::string_view url) {
  std::string shown(url);
  const size_t start = shown.find("://") + 3;
  // A password may hold a '/' or '?' that its owner forgot to encode. So if a ':' seems to start a
  // password, everything up to the URL's last '@' is left out. Otherwise only an '@' before the end
  // of the host counts.
  const bool is_nbd = scheme_of(url).starts_with("nbd");
  const size_t host_end = shown.find_first_of("/?#", start);
  const size_t colon = shown.find(':', start);
  const bool has_password =
      colon < host_end && shown[start] != '[' &&
      shown.find_first_not_of("0123456789", colon + 1) < std::min(host_end, shown.size());
  const size_t user_end = shown.rfind('@', has_password ? std::string::npos : host_end);
  if (user_end != std::string::npos && user_end >= start) shown.erase(start, user_end + 1 - start);
  if (!is_nbd) shown.erase(std::min(shown.find_first_of("?#"), shown.size()));
  return quote(shown);
}

}  // namespace vdisk::cli
