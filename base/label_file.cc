#include "base/label_file.h"

#include <absl/strings/escaping.h>

#include <charconv>

#include "base/bytes.h"
#include "base/checksum.h"
#include "base/text.h"

namespace vdisk::inline base {
namespace {

std::string checksum_line(std::string_view body) {
  return fmt::format("checksum {}\n", format_id(checksum(body)));
}

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  return line;
}

uint64_t parse_number(std::string_view text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() ? number : 0;
}

}  // namespace

void Label::add(std::string key, std::string value) {
  fields_.emplace_back(std::move(key), std::move(value));
}

void Label::add_id(std::string key, uint64_t id) { add(std::move(key), format_id(id)); }

std::vector<std::string> Label::all(std::string_view key) const {
  std::vector<std::string> values;
  for (const auto& [name, value] : fields_) {
    if (name == key) values.push_back(value);
  }
  return values;
}

uint64_t Label::id(std::string_view key) const {
  const auto values = all(key);
  return values.size() == 1 ? parse_id(values[0]) : 0;
}

std::string Label::encode(LabelFormat format) const {
  std::string text = fmt::format("vdisk {} format {}\n", format.kind, format.version);
  for (const auto& [key, value] : fields_) {
    text += fmt::format("{} {}\n", key, absl::Utf8SafeCEscape(value));
  }
  return text + checksum_line(text);
}

Result<Label> Label::decode(LabelFormat format, std::string_view text, const std::string& path) {
  const auto damaged = [&] {
    return fail(Code::kCorrupt, "{} is damaged, or is not the label of a vdisk {}", quote(path),
                format.kind);
  };
  // The version comes before the checksum, which a later format may compute differently.
  const std::string magic = fmt::format("vdisk {} format ", format.kind);
  if (!text.starts_with(magic)) return damaged();
  const uint64_t version = parse_number(text.substr(0, text.find('\n')).substr(magic.size()));
  if (version > format.version) {
    return fail(Code::kUnsupported,
                "{} is in {} format {}, newer than the {} that this vdisk reads; upgrade vdisk",
                quote(path), format.kind, version, format.version);
  }
  std::string_view body = text.substr(0, text.rfind("\nchecksum ") + 1);
  if (version == 0 || text.substr(body.size()) != checksum_line(body)) return damaged();

  Label label;
  label.version_ = version;
  take_line(body);
  while (!body.empty()) {
    const std::string_view line = take_line(body);
    const size_t space = line.find(' ');
    std::string value;
    if (space == std::string_view::npos ||
        !absl::CUnescape(std::string(line.substr(space + 1)), &value)) {
      return damaged();
    }
    label.add(std::string(line.substr(0, space)), std::move(value));
  }
  return label;
}

Result<Label> Label::read(FileSystem& files, LabelFormat format, const std::string& path) {
  const std::string text = VDISK_TRY(read_file(files, path, kMiB));
  return decode(format, text, path);
}

}  // namespace vdisk::inline base
