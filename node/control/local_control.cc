#include "node/control/local_control.h"

#include <thread>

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

class LocalControl final : public Control {
 public:
  LocalControl(const StoreFolder& folder, Node& node, HealthMonitor& health, bool serving)
      : folder_(folder), node_(node), health_(health), disks_(node.disks()), serving_(serving) {}

  Result<StoreStatus> status() override {
    StoreStatus status = health_.status();
    status.serving = serving_;
    return status;
  }
  Result<std::vector<blockdev::Activity>> activity() override { return disks_.traffic.activity(); }
  Status add_drive(const std::string& folder) override { return node_.add_drive(folder); }
  Status remove_drive(const std::string& folder) override { return node_.remove_drive(folder); }
  Result<NodeId> set_standing(const std::string& node, metastore::frsm::Standing standing,
                              bool force) override {
    return node_.set_standing(node, standing, force);
  }
  Status restore_layout(bool force) override {
    return VDISK_TRY(node_.membership())->restore_layout(force);
  }

  Result<std::vector<blockdev::Info>> list() override { return disks_.reports.list(); }
  Result<blockdev::Info> info(const std::string& ref) override { return disks_.reports.info(ref); }
  Result<blockdev::Info> stat(const blockdev::Target& target) override {
    return disks_.reports.stat(target);
  }
  Status create(const std::string& name, uint64_t size) override {
    return disks_.commands.create(name, size);
  }
  Status resize(const std::string& name, uint64_t size, bool allow_shrink) override {
    return disks_.commands.resize(name, size, allow_shrink);
  }
  Status rename(const std::string& name, const std::string& new_name) override {
    return disks_.commands.rename(name, new_name);
  }
  Status snapshot(std::span<const std::string> refs, const std::string& series) override {
    return disks_.snapshots.take(refs, series);
  }
  Status clone(const std::string& ref, const std::string& name) override {
    return disks_.commands.clone(ref, name);
  }
  Status salvage(const std::string& source, const std::string& name) override {
    return disks_.commands.salvage(source, name);
  }
  Status rollback(const std::string& ref) override {
    VDISK_TRY(check_not_mounted(ref.substr(0, ref.find('@'))));
    return disks_.commands.rollback(ref);
  }
  Status remove(const std::string& ref, bool with_snapshots) override {
    VDISK_TRY(check_not_mounted(ref));
    return disks_.commands.remove(ref, with_snapshots);
  }
  Status set(const std::string& name, const vdiskmap::SettingsChange& change) override {
    if (change.read_only.value_or(false)) VDISK_TRY(check_not_mounted(name));
    return disks_.settings.set(name, change);
  }

  Result<blockdev::PassReport> gc(const blockdev::Pace& pace) override {
    return node_.space().gc(pace);
  }
  Result<blockdev::PassReport> dedup(const blockdev::Pace& pace) override {
    return node_.space().dedup(pace);
  }
  Result<blockdev::ScrubReport> scrub(const blockdev::Pace& pace) override {
    return node_.space().scrub(pace);
  }
  Result<blockdev::Usage> usage(const std::string& about, const blockdev::Pace& pace) override {
    return node_.usage(about, pace);
  }

  Result<std::unique_ptr<blockdev::Device>> attach(const blockdev::ImageId& id) override {
    return disks_.access.attach(id);
  }

  Status import_image(const std::string& name, ImageSource& source) override {
    const auto draft = VDISK_TRY(disks_.commands.draft(name));
    uint64_t end = 0;
    while (const auto chunk = VDISK_TRY(source.next())) {
      VDISK_TRY(draft->device().write(chunk->offset, chunk->bytes));
      end = std::max(end, chunk->offset + chunk->bytes.size());
    }
    if (source.size() < end) return fail(Code::kInvalid, "the image has data past its own end");
    return draft->publish(source.size());
  }

  Status export_image(const std::string& ref, ImageSink& sink) override {
    const auto device = VDISK_TRY(disks_.access.attach_frozen(ref));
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

  Status diff(const std::string& since, const std::string& ref,
              const blockdev::VisitChange& visit) override {
    return list_changes(disks_, since, ref, visit);
  }
  Status send(const std::string& since, const std::string& ref, const ByteSink& sink) override {
    return send_snapshot(disks_, since, ref, sink);
  }
  Status receive(const std::string& name, blockdev::ReceiveMode receipt,
                 const ByteSource& source) override {
    return receive_snapshot(disks_, name, receipt, [&](std::span<char> buffer) {
      auto length = source(buffer);
      // The stream's end comes just before the disk changes.
      if (length && *length == 0) {
        if (Status free = check_not_mounted(name); !free) length = Failure(std::move(free.error()));
      }
      return length;
    });
  }
  Status mark_copied(const std::string& ref) override { return disks_.snapshots.mark_copied(ref); }

 private:
  // A mount is attached to no holder while the store changes hands. A file that has just been
  // closed may not have been released yet, so this waits a moment before it refuses.
  Status check_not_mounted(const std::string& name) {
    const auto disk = node_.maps().disks.find(name);
    for (int tries = 200; disk && folder_.is_in_use(disk->id.value); --tries) {
      if (tries == 0)
        return fail(Code::kBusy, "{} is attached, through a mount; close it, then try again",
                    quote(name));
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    return {};
  }

  const StoreFolder& folder_;
  Node& node_;
  HealthMonitor& health_;
  blockdev::Disks& disks_;
  const bool serving_;
};

}  // namespace

std::unique_ptr<Control> make_local_control(const StoreFolder& folder, Node& node,
                                            HealthMonitor& health, bool serving) {
  return std::make_unique<LocalControl>(folder, node, health, serving);
}

}  // namespace vdisk::node
