#include "node/backup/transfer.h"

#include "node/backup/stream.h"

namespace vdisk::node {

using blockdev::Range;

Status list_changes(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                    const blockdev::VisitChange& visit) {
  const blockdev::Changes changes = VDISK_TRY(disks.access.changes(since, ref));
  Range joined;
  VDISK_TRY(changes.visit([&](const Range& range) -> Status {
    if (joined.offset + joined.length != range.offset) {
      if (joined.length > 0) VDISK_TRY(visit(joined));
      joined = {range.offset, 0, true};
    }
    joined.length += range.length;
    return {};
  }));
  return joined.length > 0 ? visit(joined) : Status();
}

Status send_snapshot(blockdev::Disks& disks, const std::string& since, const std::string& ref,
                     const ByteSink& sink) {
  VDISK_TRY(vdiskmap::Ref::parse_snapshot(ref));
  const blockdev::Changes changes = VDISK_TRY(disks.access.changes(since, ref));
  if (changes.delta.base == changes.delta.id)
    return fail(Code::kInvalid, "--since names the snapshot itself; give an earlier one");
  StreamWriter stream(sink, changes.delta);
  std::string buffer;
  VDISK_TRY(changes.visit([&](const Range& range) -> Status {
    if (!range.data) return stream.hole(range.offset, range.length);
    for (uint64_t at = range.offset, end = at + range.length; at < end; at += buffer.size()) {
      buffer.resize(std::min(kMaxFrameData, end - at));
      if (const Status read = changes.device->read(at, buffer); !read)
        return fail_in(fmt::format("cannot read at offset {}", at), read.error());
      VDISK_TRY(stream.data(at, buffer));
    }
    return {};
  }));
  return stream.finish();
}

Status receive_snapshot(blockdev::Disks& disks, const std::string& name, blockdev::ReceiveMode mode,
                        const ByteSource& source) {
  StreamReader stream(source);
  const blockdev::Delta delta = VDISK_TRY(stream.begin());
  const auto draft = VDISK_TRY(disks.receiver.receive(name, delta, mode));
  while (const auto change = VDISK_TRY(stream.next())) {
    const auto& [offset, length, is_data] = change->range;
    VDISK_TRY(is_data ? draft->device().write(offset, change->bytes)
                      : draft->device().zero(offset, length));
  }
  return draft->publish(delta.size);
}

}  // namespace vdisk::node
