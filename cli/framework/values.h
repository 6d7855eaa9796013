// Parsers for the values that more than one command takes.
#pragma once

#include <string>

#include "base/result.h"
#include "cli/images/image_format.h"

namespace vdisk::cli {

// Parses a size such as "10G", and checks that a disk can have it.
Result<uint64_t> parse_disk_size(const std::string& text);

// Parses the value of --format for the image at `location`, or returns null if `name` is empty.
// `look_up` is import_format_named or export_format_named.
Result<const ImageFormat*> parse_format(const std::string& name, const std::string& location,
                                        Result<const ImageFormat*> (*look_up)(std::string_view));

}  // namespace vdisk::cli
