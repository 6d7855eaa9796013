// Whole reads and writes on descriptors that are not the store's: a user's files, pipes, sockets.
// `name` is for the error message.
#pragma once

#include <chrono>
#include <functional>
#include <span>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

using Stillness = std::chrono::milliseconds;
inline constexpr Stillness kForEver{-1};

// Returns the number of bytes read, which falls short only at the end. On a descriptor that does
// not block, these are kUnavailable once nothing has moved for as long as `patience`.
Result<size_t> read_all(int fd, std::span<char> buffer, std::string_view name,
                        Stillness patience = kForEver);
Status write_all(int fd, std::string_view bytes, std::string_view name,
                 Stillness patience = kForEver);

// The same, for bytes that may come from or go to anywhere.
using ByteSource = std::function<Result<size_t>(std::span<char> buffer)>;
using ByteSink = std::function<Status(std::string_view bytes)>;

}  // namespace vdisk::inline base
