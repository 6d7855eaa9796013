#include "blockdev/catalog/disk_access.h"

namespace vdisk::blockdev {

using vdiskmap::Ref;

Result<std::unique_ptr<Device>> DiskAccess::attach(const Target& target) {
  const auto [lock, found] = VDISK_TRY(locks_.lock_and_find(target));
  Attachments::Client client{found.disk.id, found.ref(), traffic_.of_disk(found.disk)};
  if (found.snapshot) {
    const Image image = VDISK_TRY(images_.capture(found));
    return attachments_.track(reader_.open(image), client);
  }
  client.is_read_only = found.disk.settings.read_only;
  return attachments_.track(owners_.attach(open_, found.disk), client);
}

Result<std::unique_ptr<Device>> DiskAccess::attach_frozen(const std::string& ref) {
  const auto [lock, found] = VDISK_TRY(locks_.lock_and_find(ref));
  const Image image = VDISK_TRY(images_.capture(found));
  return attachments_.track(reader_.open(image), {found.disk.id, found.ref()});
}

Result<Changes> DiskAccess::changes(const std::string& since, const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  const Ref base_ref = since.empty() ? ref : VDISK_TRY(Ref::parse_snapshot(since));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({ref.disk, base_ref.disk}));
  const CatalogEntry found = VDISK_TRY(lock.find(ref));
  Changes made{nodes_, {}, {}};
  if (!since.empty()) {
    const CatalogEntry base = VDISK_TRY(lock.find(base_ref));
    made.from = VDISK_TRY(images_.capture(base));
    made.delta.base_name = base.snapshot->name;
    made.delta.base = base.snapshot->lineage.id;
  }
  made.to = VDISK_TRY(images_.capture(found));
  made.delta.size = made.to.size;
  if (found.snapshot) {
    made.delta.name = found.snapshot->name;
    made.delta.created = found.snapshot->created;
    made.delta.id = found.snapshot->lineage.id;
    made.delta.series = found.snapshot->lineage.series;
  }
  made.device = attachments_.track(reader_.open(made.to), {found.disk.id, ref});
  return made;
}

Status DiskAccess::with_disk(vdiskmap::DiskId id, const std::function<Status(Disk&)>& use) {
  std::optional<OpenDisks::Handle> handle;
  {
    const CatalogLocks::Locked locked = VDISK_TRY(locks_.lock_and_find(ImageId{id, "", {}}));
    handle.emplace(open_, id);
  }
  return use(*VDISK_TRY(handle->disk(Takeover::kIfAbandoned)));
}

}  // namespace vdisk::blockdev
