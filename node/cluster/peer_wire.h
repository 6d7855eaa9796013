// What goes over a connection for data, after TLS. See docs/internals/formats.md.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

namespace vdisk::node::peer_wire {

inline constexpr uint64_t kVersion = 1;

// The node that dialed sends this first. It is answered with a Reply.
struct Hello {
  uint64_t version = kVersion;
  uint64_t cluster = 0;
  uint64_t from = 0;
  uint64_t to = 0;
};

// The answer to a Hello that is accepted. Release 0.1.0 sends none, and ignores this one.
struct Identity {
  uint64_t cluster = 0;
  uint64_t node = 0;
  uint64_t incarnation = 0;  // How many times the node has started.
};

// A Hello for another node or cluster is refused with this, followed by "ID of cluster ID".
inline constexpr std::string_view kWrongNode = "its address now belongs to node ";
// A node that cannot serve one more connection refuses it with this, followed by the cause.
inline constexpr std::string_view kTurnedAway = "it turned the connection away, since ";

// The sizes of a request's head and body, which follow. A connection has one request at a time.
struct Request {
  uint32_t verb = 0;
  uint32_t head = 0;
  uint64_t body = 0;
};

// `size` bytes follow: the answer, or the error's message if `code` is not zero.
struct Reply {
  uint32_t code = 0;
  uint32_t size = 0;
};

template <typename T>
std::string_view bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

template <typename T>
std::span<char> buffer_of(T& value) {
  return {reinterpret_cast<char*>(&value), sizeof value};
}

}  // namespace vdisk::node::peer_wire
