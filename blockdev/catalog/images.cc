#include "blockdev/catalog/images.h"

#include "base/text.h"

namespace vdisk::blockdev {
namespace {

// `content` is a snapshot's record or a disk's content, and was read within `guard`.
template <typename Content>
Image pinned_image(const ReadGuard& guard, const Content& content) {
  return {content.size, content.root, content.generation,
          std::make_shared<RootPin>(guard, PinnedContent{content.root, {}})};
}

}  // namespace

Result<Disk*> open_named(OpenDisks::Handle& handle, const std::string& name) {
  auto disk = handle.disk(Takeover::kForce);
  if (disk) return disk;
  return fail_in(fmt::format("cannot open disk {}", quote(name)), disk.error());
}

Result<Image> Images::capture(const CatalogEntry& entry) {
  if (entry.snapshot) {
    // The snapshot is read again within the guard, since another node may have deleted it.
    const ReadGuard guard(gc_.guards());
    const ImageId id{entry.disk.id, entry.snapshot->name, entry.snapshot->generation};
    const CatalogEntry found = VDISK_TRY(find_by_id(maps_, id));
    Image image = pinned_image(guard, *found.snapshot);
    image.newest_data = found.snapshot->newest_data;
    return image;
  }
  OpenDisks::Handle handle(open_, entry.disk.id);
  return VDISK_TRY(open_named(handle, entry.disk.name))->capture();
}

Result<Images::Shared> Images::capture_to_share(const CatalogEntry& entry) {
  SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  Image image = VDISK_TRY(capture(entry));
  return Shared{std::move(intent), std::move(image)};
}

Result<Images::Shared> Images::capture_to_share(Disk& draft) {
  SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  Image image = VDISK_TRY(draft.capture());
  return Shared{std::move(intent), std::move(image)};
}

Result<Images::Shared> Images::last_checkpoint_to_share(vdiskmap::DiskId disk) {
  SharingIntent intent = VDISK_TRY(gc_.declare_intent());
  const ReadGuard guard(gc_.guards());
  const vdiskmap::DiskContent content = VDISK_TRY(maps_.disks.share_root(disk));
  return Shared{std::move(intent), pinned_image(guard, content)};
}

}  // namespace vdisk::blockdev
