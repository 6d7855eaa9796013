// The little parsing of URLs and NBD URIs that import and export need.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace vdisk::cli {

// Returns what precedes "://", in lowercase, or an empty string if the text is not a URL.
std::string scheme_of(std::string_view text);
bool is_http_url(std::string_view text);
// The decoded value of a parameter in the URL's query.
std::optional<std::string> query_parameter(std::string_view url, std::string_view name);
// Quotes a URL for a message, without its secrets. It leaves out the user and password. Except in
// an NBD URI, it also leaves out the query, where a signed URL has its secret.
std::string quote_url(std::string_view url);

}  // namespace vdisk::cli
