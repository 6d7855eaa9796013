// The two shapes of a report.
#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <vector>

namespace vdisk::cli {

using Json = nlohmann::ordered_json;
using Table = std::vector<std::vector<std::string>>;

std::string render(const Json& json);
std::string render(const Table& rows);

}  // namespace vdisk::cli
