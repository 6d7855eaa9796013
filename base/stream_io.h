// Whole reads and writes on descriptors that are not the store's: a user's files, pipes, sockets.
// `name` is for the error message.
#pragma once

#include <span>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

// Returns the number of bytes read, which falls short only at the end.
Result<size_t> read_all(int fd, std::span<char> buffer, std::string_view name);
Status write_all(int fd, std::string_view bytes, std::string_view name);

}  // namespace vdisk::inline base
