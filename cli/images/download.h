// Imports from an http or https URL, through libcurl.
#pragma once

#include <chrono>

#include "cli/images/input.h"

namespace vdisk::cli {

// Returns the body that `url` leads to, which is fetched as it is read. Reading fails if the body
// is truncated, or once the server has sent nothing for `timeout`. With `refuse_pages`, a text such
// as a login or error page is refused at once.
Result<std::unique_ptr<Input>> download(const std::string& url, std::chrono::seconds timeout,
                                        bool refuse_pages);

}  // namespace vdisk::cli
