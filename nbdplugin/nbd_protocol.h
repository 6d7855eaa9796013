// The parts of NBD's wire format that the plugin reads or writes itself, in worker.cc and
// refusal.cc. nbdkit handles all the rest.
#pragma once

#include <cstdint>
#include <string>

namespace vdisk::nbdplugin::nbd {

constexpr uint64_t kServerMagic = 0x4e42444d41474943;
constexpr uint64_t kOptionMagic = 0x49484156454f5054;
constexpr uint64_t kOptionReplyMagic = 0x3e889045565a9;
constexpr uint16_t kFixedNewstyle = 1;
constexpr uint32_t kOptionExportName = 1;
constexpr uint32_t kOptionAbort = 2;
constexpr uint32_t kOptionStartTls = 5;
constexpr uint32_t kOptionGo = 7;
constexpr uint32_t kErrorPolicy = 0x80000002;
// No valid option is longer. The longest has an export name of 4 KiB, and 65,535 information
// requests of two bytes each.
constexpr size_t kLongestOption = 256 << 10;

// A request is its magic (4 bytes), flags (2), command (2), cookie (8), offset (8) and length (4).
constexpr uint32_t kRequestMagic = 0x25609513;
constexpr size_t kRequestSize = 28;
constexpr uint16_t kCommandRead = 0;
constexpr uint16_t kCommandWrite = 1;
constexpr uint16_t kCommandDisconnect = 2;

// A simple reply is its magic (4), error (4) and cookie (8).
constexpr size_t kSimpleReplySize = 16;
// A chunk of a structured reply is its magic (4), flags (2), type (2), cookie (8) and length (4).
constexpr uint32_t kChunkMagic = 0x668e33ef;
constexpr size_t kChunkSize = 20;
constexpr uint16_t kChunkIsLast = 1;
constexpr uint16_t kChunkIsError = 0x8000;

// NBD's numbers are big-endian.
template <typename Number>
Number decode(const char* bytes) {
  Number number = 0;
  for (size_t i = 0; i < sizeof number; ++i) number = number << 8 | static_cast<uint8_t>(bytes[i]);
  return number;
}

template <typename Number>
std::string encode(Number number) {
  std::string bytes(sizeof number, '\0');
  for (size_t i = sizeof number; i-- > 0; number >>= 8) bytes[i] = static_cast<char>(number & 0xff);
  return bytes;
}

}  // namespace vdisk::nbdplugin::nbd
