// How another process on this machine reads and writes a disk, at STORE/data.sock. Private to this
// layer. gRPC would take longer for a 4 KiB request than the request itself does.
//
// A connection is one attachment, with one request in flight. Requests and replies are packets,
// and their data goes through a buffer that both processes map.
#pragma once

#include <sys/mman.h>

#include <cstdint>
#include <memory>
#include <string_view>

#include "base/bytes.h"

namespace vdisk::node::data {

inline constexpr uint32_t kVersion = 1;
inline constexpr uint64_t kBufferSize = kMiB;
inline constexpr size_t kMaxPacket = 2048;

enum class Verb : uint32_t {  // NOLINT(performance-enum-size): its size is on the wire.
  // The first request of a connection, and only the first. `offset` is the disk's id, `length` is
  // the snapshot's generation, and the snapshot's name follows the header. The reply carries the
  // descriptor of the shared buffer.
  kAttach = 0,
  kRead = 1,
  kWrite = 2,
  kZero = 3,
  kFlush = 4,
  kRanges = 5,  // The buffer gets `count` words: a range's length times two, plus one for data.
  kPrefetch = 6,
};

struct Request {
  uint32_t version = kVersion;
  Verb verb = Verb::kAttach;
  uint64_t offset = 0;
  uint64_t length = 0;
};

// If the request failed, the error's message follows this header.
struct Reply {
  uint64_t code = 0;   // Zero, or a Code.
  uint64_t size = 0;   // The device's current size.
  uint64_t count = 0;  // For kRanges, the number of ranges.
};

template <typename Header>
std::string packet_of(const Header& header, std::string_view text) {
  std::string packet(sizeof header, '\0');
  store(packet.data(), header);
  return packet.append(text.substr(0, kMaxPacket - sizeof header));
}

struct Unmap {
  void operator()(char* buffer) const { ::munmap(buffer, kBufferSize); }
};
using Buffer = std::unique_ptr<char, Unmap>;

// Returns null on failure.
inline Buffer map_buffer(int fd) {
  void* const mapped = ::mmap(nullptr, kBufferSize, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  return Buffer(mapped == MAP_FAILED ? nullptr : static_cast<char*>(mapped));
}

}  // namespace vdisk::node::data
