// What goes over a connection for data, after TLS. See docs/formats.md.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

namespace vdisk::node::peer_wire {

inline constexpr uint64_t kVersion = 1;

// Once, from the node that dialed. It is answered like a request.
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
  uint64_t life = 0;  // How many times the node has started.
};

// The refusal of a Hello that is for another node or cluster goes on with "ID of cluster ID".
inline constexpr std::string_view kWrongNode = "its address now belongs to node ";
// The refusal by a node that cannot serve one more connection goes on with the cause.
inline constexpr std::string_view kTurnedAway = "it turned the connection away, since ";

// Then its head and its body. There is one at a time.
struct Request {
  uint32_t verb = 0;
  uint32_t head = 0;
  uint64_t body = 0;
};

// Then the answer, or with a `code` the error's message.
struct Reply {
  uint32_t code = 0;
  uint32_t size = 0;
};

template <typename T>
std::string_view bytes_of(const T& value) {
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

template <typename T>
std::span<char> room_of(T& value) {
  return {reinterpret_cast<char*>(&value), sizeof value};
}

}  // namespace vdisk::node::peer_wire
