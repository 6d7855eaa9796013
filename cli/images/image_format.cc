#include "cli/images/image_format.h"

#include <zlib.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>

#include "base/text.h"

namespace vdisk::cli {
namespace {

using namespace std::string_view_literals;
using enum FormatKind;

bool has_at(std::string_view head, size_t offset, std::string_view bytes) {
  return head.size() > offset && head.substr(offset).starts_with(bytes);
}

bool has_boot_signature(std::string_view head) { return has_at(head, 510, "\x55\xaa"); }

// The oldest tar format has no magic number, so the header's checksum decides. A header that has
// the magic number and a wrong checksum is a damaged tar, unless it is a boot sector.
bool is_tar(std::string_view head) {
  if (has_at(head, 257, "ustar") && !has_boot_signature(head)) return true;
  if (head.size() < 512 || head[0] == 0) return false;
  std::string_view field = head.substr(148, 8);
  field.remove_prefix(std::min(field.find_first_not_of(' '), field.size()));
  int64_t stated = -1;
  std::from_chars(field.data(), field.data() + field.size(), stated, 8);
  int64_t unsigned_sum = 0;
  int64_t signed_sum = 0;
  for (size_t i = 0; i < 512; ++i) {
    const char byte = i >= 148 && i < 156 ? ' ' : head[i];
    unsigned_sum += static_cast<uint8_t>(byte);
    signed_sum += static_cast<int8_t>(byte);
  }
  return stated > 0 && (stated == unsigned_sum || stated == signed_sum);
}

// lzma has no magic number either. Encoders write a dictionary size of 2^n or 3 * 2^n, or whole
// mebibytes, and the compressed data always starts with a zero.
bool is_lzma(std::string_view head) {
  if (head.size() < 14 || static_cast<uint8_t>(head[0]) >= 225 || head[13] != 0) return false;
  const auto dictionary = load<uint32_t>(&head[1]);
  const auto size = load<uint64_t>(&head[5]);
  if (dictionary < 4 * kKiB) return false;
  if (dictionary >> std::countr_zero(dictionary) > 3 && dictionary % kMiB != 0) return false;
  if (size == UINT64_MAX) return !has_boot_signature(head) || head[0] == 0x5d;
  return head[0] == 0x5d && size > 0 && size < kPiB;
}

// zstd and lz4 have the same skippable frames, so only the first frame after those tells the two
// formats apart.
std::string_view after_skippable_frames(std::string_view head) {
  while (head.size() >= 8 && (load<uint32_t>(head.data()) & ~0xfU) == 0x184d2a50)
    head.remove_prefix(std::min<uint64_t>(uint64_t{8} + load<uint32_t>(&head[4]), head.size()));
  return head;
}

bool is_lz4(std::string_view head) {
  return after_skippable_frames(head).starts_with("\x04\x22\x4d\x18") ||
         head.starts_with("\x02\x21\x4c\x18");
}

bool is_zstd(std::string_view head) {
  return head.starts_with("\x28\xb5\x2f\xfd") || after_skippable_frames(head).size() < head.size();
}

bool is_bzip2(std::string_view head) {
  return has_at(head, 4, "1AY&SY") || has_at(head, 4, "\x17\x72\x45\x38\x50\x90");
}

// The usual DMG starts with a zlib stream. This recognises one that has lost its trailer.
bool starts_with_zlib_stream(std::string_view head) {
  std::array<Bytef, 512> sector{};
  uLongf length = sector.size();
  const int outcome = ::uncompress(sector.data(), &length,
                                   reinterpret_cast<const Bytef*>(head.data()), head.size());
  return length == sector.size() && (outcome == Z_OK || outcome == Z_BUF_ERROR);
}

bool is_vmdk_descriptor(std::string_view head) {
  const std::string_view text = head.substr(0, head.find('\0'));
  const auto has = [&](std::string_view part) { return text.find(part) != text.npos; };
  return text.starts_with("# Disk DescriptorFile") ||
         (is_text(text) && has("createType") && has("CID") && (has("\nRW ") || has("\nRDONLY ")));
}

// Whether the text starts with one of the lowercase `starts`, in any case and after any space.
bool text_starts_with(std::string_view head, std::initializer_list<std::string_view> starts) {
  if (head.starts_with("\xef\xbb\xbf")) head.remove_prefix(3);
  head.remove_prefix(std::min(head.find_first_not_of(" \t\r\n"), head.size()));
  std::string start(head.substr(0, 20));
  for (char& letter : start) letter = static_cast<char>(std::tolower(static_cast<uint8_t>(letter)));
  return std::ranges::any_of(starts, [&](std::string_view one) { return start.starts_with(one); });
}

bool is_html(std::string_view head) {
  return text_starts_with(head, {"<!doctype html", "<html", "<head", "<body", "<!-- "});
}

bool is_xml(std::string_view head) { return text_starts_with(head, {"<?xml", "<error>"}); }

bool is_json(std::string_view head) {
  return text_starts_with(head, {"{\"", "{\n", "{\r", "{ "}) && is_text(head.substr(0, 32));
}

struct Signature {
  ImageFormat format;
  size_t offset;
  std::string_view bytes;
  bool (*confirm)(std::string_view head) = nullptr;
};

constexpr ImageFormat disk(std::string_view name, std::string_view advice) {
  return {name, kUnreadableDisk, {}, {}, advice};
}
constexpr ImageFormat other(std::string_view name, std::string_view advice) {
  return {name, kOtherFile, {}, {}, advice};
}

constexpr std::string_view kUnpack = "unpack it, and import the disk image inside";
constexpr std::string_view kRestore =
    "restore it to a new raw file with the program that made it, and import that";
constexpr std::string_view kDecrypt = "decrypt it to a new file, and import that";
constexpr std::string_view kNoDisk = "give a disk image";
constexpr std::string_view kFailedDownload = "check the address that it was downloaded from";
constexpr std::string_view kDelta =
    "it holds only changes, so import its descriptor, with --allow-backing and beside its parents";

// The first signature that matches decides the format.
constexpr std::array kSignatures = {
    // This comes first, since the first 32 KiB of an ISO may hold anything, even another signature.
    Signature{{"raw", kRaw}, 0, "", is_iso},

    Signature{{"qcow", kImage, "qcow"}, 0, "QFI\xfb\0\0\0\x01"sv},
    Signature{{"qcow2", kImage, "qcow2"}, 0, "QFI\xfb"},
    Signature{{"qed", kImage, "qed"}, 0, "QED\0"sv},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "KDMV"},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "COWD"},
    Signature{{"vhdx", kImage, "vhdx"}, 0, "vhdxfile"},
    // Without force_size, qemu rounds a new VHD's size to a geometry of cylinders.
    Signature{{"vhd", kImage, "vpc", "force_size=on"}, 0, "conectix"},
    Signature{{"vdi", kImage, "vdi"}, 64, "\x7f\x10\xda\xbe"},
    Signature{{"parallels", kImage, "parallels"}, 0, "WithoutFreeSpace"},
    Signature{{"parallels", kImage, "parallels"}, 0, "WithouFreSpacExt"},
    Signature{{"bochs", kImage, "bochs"}, 0, "Bochs Virtual HD Image"},
    Signature{{"cloop", kImage, "cloop"}, 0, "#!/bin/sh\n#V2.0 Format\n"},

    Signature{{"tar", kArchive}, 0, "", is_tar},
    Signature{{"zip", kArchive}, 0, "PK\x03\x04"},
    Signature{{"zip", kArchive}, 0, "PK\x05\x06"},
    Signature{{"zip", kArchive}, 0, "PK00PK\x03\x04"},
    Signature{{"7z", kArchive}, 0, "7z\xbc\xaf\x27\x1c"},

    Signature{{"xz", kCompressed}, 0, "\xfd\x37zXZ\0"sv},
    Signature{{"gzip", kCompressed}, 0, "\x1f\x8b\x08"},
    Signature{{"lz4", kCompressed}, 0, "", is_lz4},
    Signature{{"zstd", kCompressed}, 0, "", is_zstd},
    Signature{{"bzip2", kCompressed}, 0, "BZh", is_bzip2},
    Signature{{"lzip", kCompressed}, 0, "LZIP\x01"},
    Signature{{"lzma", kCompressed}, 0, "", is_lzma},

    Signature{{"dmg", kImage, "dmg"}, 0, "x", starts_with_zlib_stream},
    Signature{{"vmdk", kImage, "vmdk"}, 0, "", is_vmdk_descriptor},
    // The header of a dynamic VHD whose first sector is damaged.
    Signature{{"vhd", kImage, "vpc"}, 512, "cxsparse"},

    Signature{disk("a Proxmox VMA backup", "run 'vma extract' on it, and import a disk from that"),
              0, "VMA\0"sv},
    Signature{disk("an ESXi seSparse delta", kDelta), 0, "\xbe\xba\xfe\xca\0\0\0\0"sv},
    Signature{disk("a stream from 'vdisk send'", "give it to 'vdisk receive'"), 0, "vdisksnd"},
    Signature{disk("encrypted with LUKS", kDecrypt), 0, "LUKS\xba\xbe"},
    Signature{disk("an encrypted DMG", kDecrypt), 0, "encrcdsa"},
    Signature{disk("encrypted with age", kDecrypt), 0, "age-encryption.org/"},
    Signature{disk("encrypted with OpenSSL", kDecrypt), 0, "Salted__"},
    Signature{disk("a PGP message", kDecrypt), 0, "-----BEGIN PGP MESSAGE-----"},
    Signature{disk("a WIM archive", "it holds files and no disk, so apply it from a guest"), 0,
              "MSWIM\0\0\0"sv},
    Signature{disk("a WIM archive", "it holds files and no disk, so apply it from a guest"), 0,
              "WLPWM\0\0\0"sv},
    Signature{disk("an EWF (EnCase) image", kRestore), 0, "EVF\x09\r\n\xff"},
    Signature{disk("an EWF (EnCase) image", kRestore), 0, "LVF\x09\r\n\xff"},
    Signature{disk("an EWF (EnCase) image", kRestore), 0, "EVF2\r\n\x81"},
    Signature{disk("an AFF image", kRestore), 0, "AFF10\r\n"},
    Signature{disk("an Android sparse image", "convert it with simg2img, and import the result"), 0,
              "\x3a\xff\x26\xed"},
    Signature{disk("an Apple sparse image", kRestore), 0, "sprs\0\0\0"sv},
    Signature{disk("an Apple ASIF image", kRestore), 0, "shdw\0\0\0"sv},
    Signature{disk("a cloop image of another version than 2", kRestore), 0, "#!/bin/sh\n#V"},
    Signature{disk("a partclone image", kRestore), 0, "partclone-image"},
    Signature{disk("an ntfsclone image", kRestore), 0, "\0ntfsclone-image"sv},
    Signature{disk("a partimage image", kRestore), 0, "PaRtImAgE-VoLuMe"},
    Signature{disk("an FSArchiver archive", kRestore), 0, "FsA0"},
    Signature{disk("a Windows FFU image", kRestore), 4, "SignedImage "},
    Signature{disk("a CHD image", kRestore), 0, "MComprHD"},
    Signature{disk("a Ceph RBD diff", kRestore), 0, "rbd diff v"},
    Signature{disk("a Ceph RBD export", kRestore), 0, "rbd image v"},
    Signature{disk("a ZFS send stream", kRestore), 8, "\xac\xcb\xba\xf5\x02\0\0\0"sv},
    Signature{disk("a rar archive", kUnpack), 0, "Rar!\x1a\x07"},
    Signature{disk("a part of a split zip archive", kUnpack), 0, "PK\x07\x08"},
    Signature{disk("compressed with lzop", kUnpack), 0, "\x89LZO\0\r\n"sv},
    Signature{disk("compressed with lrzip", kUnpack), 0, "LRZI\0"sv},
    Signature{disk("compressed with Snappy", kUnpack), 0, "\xff\x06\0\0sNaPpY"sv},
    Signature{disk("compressed with zchunk", kUnpack), 0, "\0ZCK1"sv},
    Signature{disk("compressed with compress (.Z)", kUnpack), 0, "\x1f\x9d",
              [](std::string_view head) {
                return head.size() > 2 && static_cast<uint8_t>(head[2] - 0x89) < 8;
              }},

    Signature{other("a cpio archive", kUnpack), 0, "070701"},
    Signature{other("a cpio archive", kUnpack), 0, "070702"},
    Signature{other("a cpio archive", kUnpack), 0, "070707"},
    // The binary format has a short magic number; the first name, of a stated length, confirms it.
    Signature{other("a cpio archive", kUnpack), 0, "\xc7\x71",
              [](std::string_view head) {
                return head.size() > 27 && head[26] != 0 &&
                       head.find('\0', 26) == size_t{25} + load<uint16_t>(&head[20]);
              }},
    Signature{other("a cab archive", kUnpack), 0, "MSCF\0\0\0\0"sv},
    Signature{other("an ar archive or a Debian package", kUnpack), 0, "!<arch>\n"},
    Signature{other("an RPM package", kUnpack), 0, "\xed\xab\xee\xdb"},
    Signature{other("a xar archive", kUnpack), 0, "xar!\0"sv},
    Signature{other("a btrfs send stream", kNoDisk), 0, "btrfs-stream\0"sv},
    Signature{other("a guest's saved memory", kNoDisk), 0, "QEVM\0\0\0"sv},
    Signature{other("a guest's saved memory", kNoDisk), 0, "LibvirtQemud"},
    Signature{other("a torrent file", "download the image that it describes"), 0, "d8:announce"},
    Signature{other("a Git LFS pointer", "fetch the image with 'git lfs pull'"), 0,
              "version https://git-lfs."},
    Signature{other("an HTML page", kFailedDownload), 0, "", is_html},
    Signature{other("an XML document",
                    "give the disk image, or the whole OVA without naming this member"),
              0, "", is_xml},
    Signature{other("a JSON document", kFailedDownload), 0, "", is_json},

    Signature{{"raw", kRaw}, 0, ""},
};

const ImageFormat* find_format(std::string_view name) {
  for (const Signature& signature : kSignatures) {
    const ImageFormat& format = signature.format;
    if (format.kind <= kImage && (name == format.name || name == format.qemu_name)) return &format;
  }
  return nullptr;
}

}  // namespace

const ImageFormat& format_of(std::string_view head) {
  for (const auto& [format, offset, bytes, confirm] : kSignatures) {
    if (has_at(head, offset, bytes) && (confirm == nullptr || confirm(head))) return format;
  }
  return kSignatures.back().format;
}

bool has_dmg_trailer(std::string_view tail, uint64_t size) {
  if (tail.size() < 512) return false;
  const std::string_view trailer = tail.substr(tail.size() - 512);
  if (!trailer.starts_with("koly\0\0\0\x04\0\0\x02\0"sv)) return false;
  // In a DMG, only a signature lies between the table of blocks and the trailer. That tells a DMG
  // from a raw disk on which a stored DMG file happens to end in the last sector.
  const auto end_of = [&](size_t field) {
    return __builtin_bswap64(load<uint64_t>(&trailer[field])) +
           __builtin_bswap64(load<uint64_t>(&trailer[field + 8]));
  };
  const uint64_t table_end = std::max(end_of(40), end_of(216));
  return table_end <= size && size - table_end < kMiB;
}

bool is_iso(std::string_view head) { return has_at(head, 32 * kKiB + 1, "CD001\x01"); }

bool has_disk_signature(std::string_view head) {
  return has_boot_signature(head) || has_at(head, 512, "EFI PART") ||
         has_at(head, 1080, "\x53\xef\x01\0"sv) || head.starts_with("XFSB") ||
         has_at(head, 64 * kKiB + 64, "_BHRfS_M") || has_at(head, 512, "LABELONE");
}

bool is_text(std::string_view head) {
  return std::ranges::all_of(head, [](uint8_t byte) { return byte >= ' ' || std::isspace(byte); });
}

Result<const ImageFormat*> import_format_named(std::string_view name) {
  if (const ImageFormat* format = find_format(name)) return format;
  return fail(Code::kInvalid,
              "there is no format {}; use raw, qcow2, qcow, qed, vmdk, vhdx, vhd, vdi, parallels, "
              "dmg, bochs or cloop",
              quote(name));
}

Result<const ImageFormat*> export_format_named(std::string_view name) {
  constexpr std::array kWritten{"raw"sv, "qcow2"sv, "qcow"sv, "vmdk"sv, "vhdx"sv, "vhd"sv, "vdi"sv};
  const ImageFormat* format = find_format(name);
  if (format != nullptr && std::ranges::count(kWritten, format->name) > 0) return format;
  return fail(Code::kInvalid, "export has no format {}; use raw, qcow2, vmdk, vhdx, vhd or vdi",
              quote(name));
}

}  // namespace vdisk::cli
