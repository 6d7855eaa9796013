#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace vdisk::cli {

// What precedes "://", in lowercase. Empty if the text is not a URL.
std::string scheme_of(std::string_view text);
bool is_http_url(std::string_view text);
// The decoded value of a parameter in the URL's query.
std::optional<std::string> query_parameter(std::string_view url, std::string_view name);
// For a message. It leaves out the user and password, and the query of any but an NBD URI, since a
// signed URL has its secret there.
std::string quote_url(std::string_view url);

}  // namespace vdisk::cli
