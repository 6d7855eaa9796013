#include "cli/images/member_rank.h"

#include <algorithm>

namespace vdisk::cli {
namespace {

// `words` are separated by spaces, and have one at each end.
bool is_among(const std::string& word, std::string_view words) {
  return words.find(" " + word + " ") != std::string_view::npos;
}

bool has_disk_name(std::string_view name) {
  return is_among(extension_of(name), " raw img dd vhd vhdx vmdk vdi qcow2 qcow qed hds dmg wic ");
}

}  // namespace

bool has_side_file_name(std::string_view name) {
  const std::string_view base = name.substr(name.rfind('/') + 1);
  const auto starts_base = [&](std::string_view start) { return base.starts_with(start); };
  const auto starts = {"._",      "README",  "LICENSE", "COPYING", "initrd", "initramfs",
                       "vmlinux", "vmlinuz", "bzImage", "zImage",  "uImage"};
  return std::ranges::any_of(starts, starts_base) || name.ends_with("-ctk.vmdk") ||
         name.ends_with("-initrd") || name.ends_with("-vmlinuz") ||
         is_among(extension_of(name),
                  " ovf mf cert txt md rst pdf htm html rtf doc docx odt json xml yaml yml log "
                  "asc sig gpg md5 sha1 sha256 sha512 md5sum sha256sum bmap png jpg jpeg gif svg "
                  "nvram fd rom efi dtb vmx vmxf vmsd vmsn vmss vmem vbox vmcx vmrs vmgs pvs sav "
                  "exe dll msi jar deb rpm so ko ds_store ");
}

bool has_extent_name(std::string_view name) {
  const size_t dash = name.rfind('-');
  const std::string extension = extension_of(name);
  if (dash == std::string_view::npos || (extension != "vmdk" && !extension.empty())) return false;
  const std::string_view part = name.substr(dash + 1, name.find('.', dash) - dash - 1);
  return part == "flat" || part == "delta" || part == "sesparse" ||
         (part.size() >= 4 && (part[0] == 'f' || part[0] == 's') &&
          part.find_first_not_of("0123456789", 1) == std::string_view::npos && !extension.empty());
}

bool is_clearly_disk(const Input& member, const ImageFormat& format) {
  return format.kind == FormatKind::kImage || format.kind == FormatKind::kUnreadableDisk ||
         has_disk_name(member.names().file_name) || has_disk_signature(member.head());
}

MemberRank rank_of(Input& member, const ImageFormat& format) {
  const std::string& name = member.names().file_name;
  const std::string_view head = member.head();
  // Other files are zlib streams too, so only its name or its trailer makes a member a DMG.
  if (format.kind == FormatKind::kImage && format.name != "dmg") return MemberRank::kDisk;
  if (has_side_file_name(name) || head.starts_with("\177ELF")) return MemberRank::kSideFile;
  if (is_iso(head) || extension_of(name) == "iso") return MemberRank::kIso;
  if (format.name == "dmg" && !has_disk_name(name)) return MemberRank::kUnlikely;
  if (is_clearly_disk(member, format)) return MemberRank::kDisk;
  const auto size = member.known_size();
  if (format.kind == FormatKind::kRaw && head.size() >= 64 * kKiB &&
      (size ? *size % 512 == 0 : !is_text(head))) {
    return MemberRank::kDisk;
  }
  return is_text(head) ? MemberRank::kSideFile : MemberRank::kUnlikely;
}

}  // namespace vdisk::cli
