#include "node/control/held_store.h"

#include "base/text.h"
#include "node/backup/transfer.h"

namespace vdisk::node {
namespace {

Status export_range(blockdev::Device& device, blockdev::Range range, std::string& buffer,
                    ImageSink& sink) {
  for (uint64_t done = 0; done < range.length; done += buffer.size()) {
    buffer.resize(std::min(kMaxChunk, range.length - done));
    if (const Status read = device.read(range.offset + done, buffer); !read) {
      return fail_in(fmt::format("cannot read at offset {}", range.offset + done), read.error());
    }
    VDISK_TRY(sink.write({range.offset + done, buffer}));
  }
  return {};
}

}  // namespace

StoreStatus HeldStore::status() {
  StoreStatus found = health.status();
  found.serving = is_serving;
  return found;
}

Status HeldStore::import_image(const std::string& name, ImageSource& source) {
  const auto draft = VDISK_TRY(disks.commands.draft(name));
  uint64_t end = 0;
  while (const auto chunk = VDISK_TRY(source.next())) {
    VDISK_TRY(draft->device().write(chunk->offset, chunk->bytes));
    end = std::max(end, chunk->offset + chunk->bytes.size());
  }
  if (source.size() < end) return fail(Code::kInvalid, "the image has data past its own end");
  return draft->publish(source.size());
}

Status HeldStore::export_image(const std::string& ref, ImageSink& sink) {
  const auto device = VDISK_TRY(disks.access.attach_frozen(ref));
  const uint64_t size = device->size();
  VDISK_TRY(sink.begin(size));
  std::string buffer;
  for (uint64_t done = 0; done < size;) {
    const auto ranges = VDISK_TRY(device->ranges(done, size - done));
    for (const blockdev::Range& range : ranges) {
      if (range.data) VDISK_TRY(export_range(*device, range, buffer, sink));
      done += range.length;
    }
  }
  return {};
}

Status HeldStore::receive(const std::string& name, blockdev::ReceiveMode mode,
                          const ByteSource& source) {
  return receive_snapshot(disks, name, mode, [&](std::span<char> buffer) {
    auto length = source(buffer);
    // The disk changes right after the stream ends, so this is the last moment to refuse.
    if (length && *length == 0) {
      if (Status free = check_not_mounted(name); !free) length = Failure(std::move(free.error()));
    }
    return length;
  });
}

// The kernel releases a file a little after it is closed, so this waits up to a second.
Status HeldStore::check_not_mounted(const std::string& name) {
  const auto disk = node.maps().disks.find(name);
  for (int tries = 200; disk && folder.is_in_use(disk->id.value); --tries) {
    if (tries == 0)
      return fail(Code::kBusy, "{} is attached, through a mount; close it, then try again",
                  quote(name));
    node.clock().sleep(std::chrono::milliseconds(5));
  }
  return {};
}

}  // namespace vdisk::node
