// Complete reads and writes on descriptors that are not the store's, such as a user's files, pipes
// and sockets. `name` is for the error message.
#pragma once

#include <chrono>
#include <functional>
#include <span>
#include <string_view>

#include "base/result.h"

namespace vdisk::inline base {

using IdleTimeout = std::chrono::milliseconds;
inline constexpr IdleTimeout kNoTimeout{-1};

// read_all() returns the number of bytes read, which falls short only at the end of the input. On a
// non-blocking descriptor, both functions fail with kUnavailable once no byte has moved for
// `timeout`.
Result<size_t> read_all(int fd, std::span<char> buffer, std::string_view name,
                        IdleTimeout timeout = kNoTimeout);
Status write_all(int fd, std::string_view bytes, std::string_view name,
                 IdleTimeout timeout = kNoTimeout);

// Callbacks that behave like read_all() and write_all(), for streams that need not be descriptors.
using ByteSource = std::function<Result<size_t>(std::span<char> buffer)>;
using ByteSink = std::function<Status(std::string_view bytes)>;

}  // namespace vdisk::inline base
