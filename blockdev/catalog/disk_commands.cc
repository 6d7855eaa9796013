#include "blockdev/catalog/disk_commands.h"

#include "base/text.h"

namespace vdisk::blockdev {

using vdiskmap::check_name;
using vdiskmap::DiskId;
using vdiskmap::DiskRecord;
using vdiskmap::Ref;

Status DiskCommands::create(const std::string& name, uint64_t size) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_size(size));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({name}));
  VDISK_TRY(checks_.check_name_free(lock, name));
  return nameless_.add_and_name(lock, name, {size, {}, {}, {}}, nullptr);
}

Result<std::unique_ptr<Draft>> DiskCommands::draft(const std::string& name) {
  VDISK_TRY(check_name(name));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({name}));
  VDISK_TRY(checks_.check_name_free(lock, name));
  const auto publish = [this, name](Disk& filled, DiskId id, uint64_t size) -> Status {
    VDISK_TRY(check_size(size));
    VDISK_TRY(filled.resize(size));
    const CatalogLock naming = VDISK_TRY(locks_.lock_names({name}));
    VDISK_TRY(checks_.check_name_free(naming, name));
    return maps_.disks.set_name(id, "", name);
  };
  const Image empty{vdiskmap::kMaxDiskSize, {}, {}, {}};
  return nameless_.start_draft(lock, empty, nullptr, empty.size, false, publish);
}

Status DiskCommands::clone(const std::string& text, const std::string& name) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  VDISK_TRY(check_name(name));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({ref.disk, name}));
  const CatalogEntry source = VDISK_TRY(lock.find(ref));
  VDISK_TRY(checks_.check_name_free(lock, name));
  const Images::Shared shared = VDISK_TRY(images_.capture_to_share(source));
  return nameless_.add_and_name(lock, name, shared.image, &source);
}

Status DiskCommands::salvage(const std::string& source, const std::string& name) {
  VDISK_TRY(check_name(source));
  VDISK_TRY(check_name(name));
  VDISK_TRY(maps_.disks.check_free(name));  // A taken name is refused before any waiting.
  const CatalogLock lock = VDISK_TRY(checks_.lock_detached({source, ""}, false, {name}));
  VDISK_TRY(checks_.check_name_free(lock, name));
  const CatalogEntry found = VDISK_TRY(lock.find({source, ""}));
  const auto opens = OpenDisks::Handle(open_, found.disk.id).disk(Takeover::kForce);
  if (opens.is(Code::kBusy) || opens.is(Code::kExhausted)) return Failure(opens.error());
  if (opens) {
    return fail(Code::kRefused, "disk {} opens, so it needs no salvage; leave out --salvage",
                quote(source));
  }
  const Images::Shared shared = VDISK_TRY(images_.last_checkpoint_to_share(found.disk.id));
  return nameless_.add_and_name(lock, name, shared.image, &found);
}

Status DiskCommands::resize(const std::string& name, uint64_t size, bool allow_shrink) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_size(size));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({name}));
  const DiskRecord record = VDISK_TRY(lock.find_disk(name));
  if (record.settings.read_only)
    return fail(Code::kReadOnly, "disk {} is read-only; set readonly=off to resize it",
                quote(name));
  if (size < record.content.size && !allow_shrink) {
    return fail(Code::kRefused,
                "shrinking disk {} from {} to {} discards the data at its end; add --shrink to do "
                "so",
                quote(name), format_size(record.content.size), format_size(size));
  }
  OpenDisks::Handle handle(open_, record.id);
  VDISK_TRY(VDISK_TRY(open_named(handle, name))->resize(size));
  if (size < record.content.size) budget_.count_release();
  return {};
}

Status DiskCommands::rename(const std::string& name, const std::string& new_name) {
  VDISK_TRY(check_name(name));
  VDISK_TRY(check_name(new_name));
  const CatalogLock lock = VDISK_TRY(locks_.lock_names({name, new_name}));
  const DiskRecord record = VDISK_TRY(lock.find_disk(name));
  VDISK_TRY(checks_.check_name_free(lock, new_name, record.id));
  return maps_.disks.set_name(record.id, name, new_name);
}

Status DiskCommands::rollback(const std::string& text) {
  const Ref ref = VDISK_TRY(Ref::parse_snapshot(text));
  VDISK_TRY(find_by_name(maps_, ref));  // A mistyped snapshot is refused before any waiting.
  const CatalogLock lock = VDISK_TRY(checks_.lock_detached({ref.disk, ""}));
  const CatalogEntry found = VDISK_TRY(lock.find(ref));
  VDISK_TRY(checks_.check_not_open_elsewhere(found.disk));
  const Images::Shared shared = VDISK_TRY(images_.capture_to_share(found));
  VDISK_TRY(
      maps_.disks.reset(found.disk.id, shared.image.size, shared.image.root, found.disk.epoch));
  nameless_.note_content_dropped(found.disk.id);
  return {};
}

Status DiskCommands::remove(const std::string& text, bool with_snapshots) {
  const Ref ref = VDISK_TRY(Ref::parse(text));
  if (ref.is_snapshot() && with_snapshots) {
    return fail(Code::kInvalid,
                "--with-snapshots is for a disk, and {} is a snapshot; leave it out", quote(text));
  }
  const CatalogLock lock = VDISK_TRY(checks_.lock_detached(ref, with_snapshots));
  const DiskId id = VDISK_TRY(lock.find(ref)).disk.id;
  if (ref.is_snapshot()) {
    VDISK_TRY(maps_.snapshots.remove(id, ref.snapshot));
    budget_.count_release();
    return {};
  }
  if (const size_t count = with_snapshots ? 0 : VDISK_TRY(maps_.snapshots.list(id)).size()) {
    return fail(Code::kRefused, "disk {} has {} snapshot{}; add --with-snapshots to delete all",
                quote(text), count, count == 1 ? "" : "s");
  }
  return nameless_.remove(lock, id, ref.disk);
}

}  // namespace vdisk::blockdev
