#include "cli/images/image_headers.h"

namespace vdisk::cli {
namespace {

using namespace std::string_view_literals;

// Returns the little-endian number at `offset`, or zero if the file ends before it.
template <typename Number>
Result<Number> number_at(const ImageFile& file, uint64_t offset) {
  const std::string bytes = VDISK_TRY(file.read(offset, sizeof(Number)));
  return bytes.size() == sizeof(Number) ? load<Number>(bytes.data()) : 0;
}

// Returns the eight bytes that follow `guid` in the VHDX table at the offset `entries`, or zero if
// the table lacks that GUID. Each entry has 32 bytes.
Result<uint64_t> vhdx_entry(const ImageFile& file, uint64_t entries, std::string_view guid) {
  const std::string table = VDISK_TRY(file.read(entries, 63 * kKiB));
  for (size_t at = 0; at + 32 <= table.size(); at += 32) {
    if (std::string_view(table).substr(at).starts_with(guid))
      return load<uint64_t>(&table[at + 16]);
  }
  return 0;
}

Result<uint64_t> bochs_length(const ImageFile& file) {
  const uint64_t header = VDISK_TRY(number_at<uint32_t>(file, 68));
  const uint64_t entries = VDISK_TRY(number_at<uint32_t>(file, 72));
  const auto in_sectors = [](uint64_t bytes) { return (bytes + 511) / 512 * 512; };
  const uint64_t extent = in_sectors(VDISK_TRY(number_at<uint32_t>(file, 76))) +
                          in_sectors(VDISK_TRY(number_at<uint32_t>(file, 80)));
  // qemu has opened the image, so the catalog has at most a million entries.
  const std::string catalog = VDISK_TRY(file.read(header, entries * 4));
  uint64_t extents = 0;
  for (size_t at = 0; at + 4 <= catalog.size(); at += 4) {
    if (const uint64_t index = load<uint32_t>(&catalog[at]); index != UINT32_MAX)
      extents = std::max(extents, index + 1);
  }
  return header + entries * 4 + extents * extent;
}

}  // namespace

Result<bool> has_vhdx_log(const ImageFile& file) {
  // A VHDX has two headers, and it is enough that either names a log. If only the older one does,
  // replaying the log does nothing.
  for (const uint64_t header : {64 * kKiB, 128 * kKiB}) {
    const std::string start = VDISK_TRY(file.read(header, 64));
    if (start.size() == 64 && start.starts_with("head") && !all_zero(start.substr(48))) return true;
  }
  return false;
}

Result<bool> is_differencing_vhdx(const ImageFile& file) {
  constexpr auto kMetadata = "\x06\xa2\x7c\x8b\x90\x47\x9a\x4b\xb8\xfe\x57\x5f\x05\x0f\x88\x6e"sv;
  constexpr auto kParameters = "\x37\x67\xa1\xca\x36\xfa\x43\x4d\xb3\xb6\x33\xf0\xaa\x44\xe7\x6b"sv;
  constexpr uint32_t kHasParent = 2;
  const uint64_t region = VDISK_TRY(vhdx_entry(file, 192 * kKiB + 16, kMetadata));
  if (region == 0) return false;
  const auto item = static_cast<uint32_t>(VDISK_TRY(vhdx_entry(file, region + 32, kParameters)));
  return item != 0 && (VDISK_TRY(number_at<uint32_t>(file, region + item + 4)) & kHasParent) != 0;
}

Status check_length(const ImageFile& file, const ImageFormat& format) {
  uint64_t needed = 0;
  // qemu checks a VHDX's offsets itself, but it rounds the file's size up to whole sectors first.
  if (format.name == "vhdx") needed = (file.size + 511) / 512 * 512;
  if (format.name == "bochs") needed = VDISK_TRY(bochs_length(file));
  if (format.name == "parallels")
    needed = 64 + uint64_t{4} * VDISK_TRY(number_at<uint32_t>(file, 32));
  if (needed <= file.size) return {};
  return fail(Code::kCorrupt, "it has {} bytes, and needs {}", file.size, needed);
}

}  // namespace vdisk::cli
