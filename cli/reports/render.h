// Turns a report into text, in either of its two forms: JSON for --json, or a table for people.
#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <vector>

namespace vdisk::cli {

using Json = nlohmann::ordered_json;
using Table = std::vector<std::vector<std::string>>;

// Indents the JSON, and replaces bytes that are not valid UTF-8.
std::string render(const Json& json);
// Pads each column to the width of its widest cell.
std::string render(const Table& rows);

}  // namespace vdisk::cli
