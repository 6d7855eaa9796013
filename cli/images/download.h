#pragma once

#include <chrono>

#include "cli/images/input.h"

namespace vdisk::cli {

// The body that an http or https URL leads to, fetched as it is read. Its end is reached only if
// all of it has come. It fails once the server has sent nothing for `timeout`.
Result<std::unique_ptr<Input>> download(const std::string& url, std::chrono::seconds timeout,
                                        bool refuse_pages);

}  // namespace vdisk::cli
