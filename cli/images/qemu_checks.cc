#include "cli/images/qemu_checks.h"

#include <fcntl.h>

#include <array>
#include <cerrno>
#include <cstdio>
#include <nlohmann/json.hpp>

#include "base/child.h"
#include "base/text.h"

namespace vdisk::cli {
namespace {

using StdioFile = std::unique_ptr<FILE, int (*)(FILE*)>;

Result<nlohmann::json> ask_qemu(const std::string& question, const QemuSpec& spec,
                                const nlohmann::json::parser_callback_t& filter = nullptr) {
  UniqueFd output;
  const auto child =
      VDISK_TRY(Child::start({"qemu-img", question, "--output=json", spec.argument()}, {}, output));
  StdioFile stream(::fdopen(output.release(), "r"), std::fclose);
  if (!stream) return fail_errno(errno, "qemu-img");
  auto answer = nlohmann::json::parse(stream.get(), filter, /*allow_exceptions=*/false);
  stream.reset();
  VDISK_TRY(child->wait());
  if (answer.is_discarded()) return fail(Code::kIo, "qemu-img {} gave no JSON", question);
  return answer;
}

// Whether a finding of 'qemu-img check' is what any crash of a writer leaves. Reading depends on
// none of these: a qcow2 with lazy refcounts rebuilds them when it is next opened for writing.
bool is_harmless_crash_damage(std::string_view finding, bool dirty) {
  const bool is_refcount = finding.find(" refcount=") != std::string_view::npos ||
                           finding.starts_with("ERROR OFLAG_COPIED");
  return finding.starts_with("Leaked cluster") || finding.starts_with("ERROR space leaked") ||
         finding.starts_with("ERROR image was not closed correctly") ||
         (dirty && (is_refcount || (finding.starts_with("ERROR refcount block") &&
                                    finding.find("outside image") != std::string_view::npos)));
}

Status check_metadata(const QemuSpec& spec, bool dirty) {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno(errno, "qemu-img");
  UniqueFd write_end(ends[1]);
  const StdioFile findings(::fdopen(ends[0], "r"), std::fclose);
  if (!findings) return fail_errno(errno, "qemu-img");
  const auto child =
      VDISK_TRY(Child::start({"qemu-img", "check", spec.argument()}, {.errors = write_end.get()}));
  write_end.reset();

  std::string harmful;
  bool left_by_crash = false;
  for (std::array<char, 1000> line{}; std::fgets(line.data(), line.size(), findings.get());) {
    const std::string_view finding(line.data(), std::strcspn(line.data(), "\n"));
    if (is_harmless_crash_damage(finding, dirty)) {
      left_by_crash = true;
    } else if (harmful.empty()) {
      harmful = one_line(finding);
    }
  }
  constexpr int kCorruptions = 2;
  constexpr int kOnlyLeaks = 3;
  constexpr int kCannotCheck = 63;
  const int code = child->exit_code();
  if (code == 0 || code == kOnlyLeaks || code == kCannotCheck) return {};
  if (code == kCorruptions && left_by_crash && harmful.empty()) return {};
  return harmful.empty() ? child->wait() : fail(Code::kCorrupt, "{}", harmful);
}

}  // namespace

Result<QemuInfo> describe_image(const QemuSpec& spec) {
  const nlohmann::json image = VDISK_TRY(ask_qemu("info", spec));
  return QemuInfo{image.value("virtual-size", uint64_t{0}),
                  image.value("backing-filename", ""),
                  image.value("backing-filename-format", ""),
                  image.value(nlohmann::json::json_pointer("/format-specific/data/data-file"), ""),
                  image.value("encrypted", false),
                  image.value("dirty-flag", false)};
}

Status check_integrity(const QemuSpec& spec, const QemuInfo& info,
                       const std::vector<DataPart>& parts) {
  if (parts.back().disk_end != UINT64_MAX && parts.back().disk_end != info.size) {
    return fail(Code::kCorrupt, "its extents hold {} bytes, and should hold {}", info.size,
                parts.back().disk_end);
  }
  VDISK_TRY(check_metadata(spec, info.dirty));

  // Find how long each part's file has to be, from the output of 'qemu-img map'. The parser's
  // callback drops each range once it has seen it, so a large map takes no memory.
  std::vector<uint64_t> needed(parts.size());
  size_t part = 0;
  const auto note = [&](int /*depth*/, nlohmann::json::parse_event_t event,
                        const nlohmann::json& range) {
    if (event != nlohmann::json::parse_event_t::object_end) return true;
    const auto number = [&](const char* key) { return range.value(key, uint64_t{0}); };
    while (part + 1 < parts.size() && number("start") >= parts[part].disk_end) ++part;
    if (range.value("data", false) && range.contains("offset"))
      needed[part] = std::max(needed[part], number("offset") + number("length"));
    return false;
  };
  VDISK_TRY(ask_qemu("map", spec, note));
  for (size_t i = 0; i < parts.size(); ++i) {
    const ImageFile& file = parts[i].file;
    if (needed[i] > file.size) {
      return fail(Code::kCorrupt, "{} has {} bytes, and needs {}",
                  file.name == spec.files.front().name ? "it" : file.name, file.size, needed[i]);
    }
  }
  return {};
}

}  // namespace vdisk::cli
