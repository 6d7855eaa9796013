#include "cli/images/vmdk_descriptor.h"

#include <algorithm>
#include <charconv>

#include "base/bytes.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

// Removes the next word, or text in double quotes, from the line.
std::string_view take_word(std::string_view& line) {
  constexpr std::string_view kSeparators = " \t\r=";
  line.remove_prefix(std::min(line.find_first_not_of(kSeparators), line.size()));
  const bool quoted = line.starts_with('"');
  if (quoted) line.remove_prefix(1);
  const std::string_view word = line.substr(0, line.find_first_of(quoted ? "\"" : kSeparators));
  line.remove_prefix(std::min(word.size() + 1, line.size()));
  return word;
}

template <typename Number>
bool take_number(std::string_view& line, Number& number, int base) {
  const std::string_view word = take_word(line);
  const auto [end, error] = std::from_chars(word.begin(), word.end(), number, base);
  return word.empty() || (error == std::errc() && end == word.end());
}

std::optional<VmdkDescriptor::Extent> parse_extent(std::string_view line) {
  VmdkDescriptor::Extent extent;
  if (!take_number(line, extent.sectors, 10)) return std::nullopt;
  extent.type = take_word(line);
  if (extent.type != "ZERO") extent.file = take_word(line);
  if (extent.is_flat() && !take_number(line, extent.first_sector, 10)) return std::nullopt;
  const bool has_file = extent.is_flat() || extent.type == "SPARSE" ||
                        extent.type == "VMFSSPARSE" || extent.type == "SESPARSE";
  if (has_file ? extent.file.empty() : extent.type != "ZERO") return std::nullopt;
  if (std::max(extent.sectors, extent.first_sector) > kPiB / 512) return std::nullopt;
  return extent;
}

bool is_sparse_vmdk(std::string_view head) {
  return head.starts_with("KDMV") || head.starts_with("COWD");
}

}  // namespace

Result<VmdkDescriptor> VmdkDescriptor::parse(std::string_view text, bool embedded) {
  VmdkDescriptor descriptor;
  for (text = text.substr(0, text.find('\0')); !text.empty();) {
    const std::string_view whole_line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(whole_line.size() + 1, text.size()));
    std::string_view line = whole_line;
    const std::string_view key = take_word(line);
    bool understood = true;
    if (key == "CID") understood = take_number(line, descriptor.id, 16);
    if (key == "parentCID") understood = take_number(line, descriptor.parent_id, 16);
    if (key == "parentFileNameHint") descriptor.parent = take_word(line);
    if (!embedded && (key == "RW" || key == "RDONLY" || key == "NOACCESS")) {
      const auto extent = parse_extent(line);
      understood = extent && key != "NOACCESS";
      if (understood && extent->sectors > 0) descriptor.extents.push_back(*extent);
    }
    if (!understood) return fail(Code::kUnsupported, "it has the line {}", quote(whole_line));
  }
  return descriptor;
}

std::string VmdkDescriptor::format() const {
  std::string text = fmt::format(
      "# Disk DescriptorFile\nversion=1\nCID={:08x}\nparentCID={:08x}\n"
      "createType=\"twoGbMaxExtentSparse\"\n",
      id, parent_id);
  for (const Extent& extent : extents) {
    text += extent.is_flat()
                ? fmt::format("RW {} FLAT \"{}\" {}\n", extent.sectors, extent.file,
                              extent.first_sector)
                : fmt::format("RW {} {} \"{}\"\n", extent.sectors, extent.type, extent.file);
  }
  return text;
}

std::optional<uint64_t> vmdk_descriptor_offset(std::string_view head) {
  if (!is_sparse_vmdk(head)) return 0;
  // With no capacity of its own, a sparse file is only the carrier of a descriptor.
  if (head[0] == 'K' && head.size() >= 36 && all_zero(head.substr(12, 8)))
    return load<uint64_t>(&head[28]) * 512;
  return std::nullopt;
}

bool is_vmdk_extent(std::string_view head) {
  if (head.size() < kKiB || vmdk_descriptor_offset(head)) return false;
  const std::string_view embedded = head.substr(512, head.find('\0', 512) - 512);
  return embedded.find("CID") == std::string_view::npos;
}

}  // namespace vdisk::cli
