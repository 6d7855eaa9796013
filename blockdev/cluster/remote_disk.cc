#include "blockdev/cluster/remote_disk.h"

#include "base/checksum.h"

namespace vdisk::blockdev {
namespace {

using Kind = calls::Forward::Kind;

// How many of the `length` bytes at `offset` go in the next call. No block is split between calls.
uint64_t first_part(uint64_t offset, uint64_t length) {
  return std::min(length, 2 * kMiB - offset % kBlockSize);
}

}  // namespace

Result<calls::Forwarded> RemoteDisk::forward(Kind kind, uint64_t offset, uint64_t length,
                                             std::string_view body) {
  auto done = VDISK_TRY(call_peer(
      peers_, owner_,
      calls::Forward{{}, disk_, epoch_, session_, kind, offset, length, checksum(body)}, body));
  if (checksum(done.bytes) != done.checksum ||
      done.bytes.size() != (kind == Kind::kRead ? length : 0)) {
    return fail(Code::kUnavailable, "a read was damaged on its way");
  }
  size_ = done.size;
  should_move_ = done.should_move;
  return done;
}

Status RemoteDisk::read(uint64_t offset, std::span<char> buffer) {
  for (uint64_t part = 0; !buffer.empty(); offset += part, buffer = buffer.subspan(part)) {
    part = first_part(offset, buffer.size());
    VDISK_TRY(forward(Kind::kRead, offset, part)).bytes.copy(buffer.data(), part);
  }
  return {};
}

Status RemoteDisk::write(uint64_t offset, std::string_view bytes) {
  for (uint64_t part = 0; !bytes.empty(); offset += part, bytes.remove_prefix(part)) {
    part = first_part(offset, bytes.size());
    VDISK_TRY(forward(Kind::kWrite, offset, part, bytes.substr(0, part)));
  }
  return {};
}

Status RemoteDisk::zero(uint64_t offset, uint64_t length) {
  VDISK_TRY(forward(Kind::kZero, offset, length));
  return {};
}

Status RemoteDisk::flush() {
  VDISK_TRY(forward(Kind::kFlush, 0, 0));
  return {};
}

Result<std::vector<Range>> RemoteDisk::ranges(uint64_t offset, uint64_t length) {
  return VDISK_TRY(forward(Kind::kRanges, offset, length)).ranges;
}

Status RemoteDisk::prefetch(uint64_t offset, uint64_t length) {
  VDISK_TRY(forward(Kind::kPrefetch, offset, length));
  return {};
}

}  // namespace vdisk::blockdev
