#include "cli/qemu_checks.h"

#include <fcntl.h>

#include <cstdio>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "cli/vhd_footer.h"

namespace vdisk::cli {
namespace {

using Words = std::vector<std::string>;

Result<nlohmann::json> ask_qemu(Words words,
                                const nlohmann::json::parser_callback_t& filter = nullptr) {
  words.insert(words.begin(), "qemu-img");
  words.emplace_back("--output=json");
  UniqueFd output;
  const auto child = VDISK_TRY(Child::start(words, {}, output));
  std::unique_ptr<FILE, int (*)(FILE*)> stream(::fdopen(output.release(), "r"), std::fclose);
  nlohmann::json answer = nlohmann::json::parse(stream.get(), filter, /*allow_exceptions=*/false);
  stream.reset();
  VDISK_TRY(child->wait());
  if (answer.is_discarded()) return fail(Code::kIo, "qemu-img {} gave no JSON", words[1]);
  return answer;
}

Failure names_another(const Input& input, std::string_view other) {
  return fail(Code::kRefused, "{} names another file, {}; if you trust it, add --allow-backing",
              input.name, quote(other));
}

// Empty if all its data is in its own file.
std::string data_file_of(const nlohmann::json& image) {
  const nlohmann::json details =
      image.value(nlohmann::json::json_pointer("/format-specific/data"), nlohmann::json::object());
  for (const nlohmann::json& extent : details.value("extents", nlohmann::json::array())) {
    if (extent.at("filename") != image.at("filename")) return extent.at("filename");
  }
  return details.value("data-file", "");
}

// qemu opens a descriptor's extents even just to describe it, so this looks for itself.
Status refuse_vmdk_descriptor(const Input& input) {
  const std::string_view head = input.head;
  if (head.starts_with("KDMV") || head.starts_with("COWD")) {
    // With no capacity of its own, a sparse file is only the carrier of a descriptor.
    if (head.size() < 20 || head[0] == 'C' || !all_zero(head.substr(12, 8))) return {};
  }
  const size_t line = std::min({head.find("\nRW "), head.find("\nRDONLY ")});
  const size_t start = head.find('"', line);
  if (start == std::string_view::npos) {
    return fail(Code::kCorrupt, "{} is not a VMDK that holds its own data", input.name);
  }
  return names_another(input, head.substr(start + 1, head.find('"', start + 1) - start - 1));
}

Status check_whole(const nlohmann::json& image) {
  const std::string path = image.at("filename");
  const std::string format = image.at("format");
  const auto checking = VDISK_TRY(Child::start({"qemu-img", "check", "-f", format, path}, {}));
  constexpr int kOnlyLeaks = 3;
  constexpr int kCannotCheck = 63;
  if (const int code = checking->exit_code(); code != kOnlyLeaks && code != kCannotCheck) {
    VDISK_TRY(checking->wait());
  }
  const UniqueFd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file || !data_file_of(image).empty()) return {};

  const auto size = static_cast<uint64_t>(::lseek(file.get(), 0, SEEK_END));
  // qemu gives no offsets for a VHDX. It checks them itself, but against whole sectors.
  uint64_t needed = format == "vhdx" ? (size + 511) / 512 * 512 : 0;
  const auto note = [&](int /*depth*/, nlohmann::json::parse_event_t event,
                        const nlohmann::json& part) {
    if (event != nlohmann::json::parse_event_t::object_end) return true;
    if (part.value("depth", 0) == 0 && part.value("data", false) && part.contains("offset")) {
      needed = std::max(needed, part["offset"].get<uint64_t>() + part["length"].get<uint64_t>());
    }
    return false;
  };
  VDISK_TRY(ask_qemu({"map", "-f", format, path}, note));
  // qemu counts a file in whole sectors.
  if (needed <= size || (format == "raw" && needed - size < 512)) return {};
  return fail(Code::kCorrupt, "{} has {} bytes, and needs {}", path, size, needed);
}

}  // namespace

Status check_image(const Input& input, const std::string& path, const ImageFormat& format,
                   bool follow) {
  if (const auto vhd = VhdFooter::in(input.head); vhd && vhd->type == VhdFooter::kDifferencing) {
    return fail(Code::kUnsupported,
                "{} is a differencing VHD, which qemu cannot read whole; merge it first",
                input.name);
  }
  if (!follow && format.name == "vmdk") VDISK_TRY(refuse_vmdk_descriptor(input));

  Words describe{"info", "-f", std::string(format.qemu_name), path};
  if (follow) describe.emplace_back("--backing-chain");
  const auto described = ask_qemu(describe);
  if (!described) {
    return fail_in(fmt::format("cannot read {} as {}", input.name, format.name), described.error());
  }
  const nlohmann::json chain = follow ? *described : nlohmann::json::array({*described});
  if (!follow) {
    const std::string other = chain[0].value("backing-filename", data_file_of(chain[0]));
    if (!other.empty()) return names_another(input, other);
  }
  for (const nlohmann::json& image : chain) {
    if (image.value("encrypted", false)) {
      return fail(Code::kUnsupported, "{} is encrypted; decrypt it with 'qemu-img convert'",
                  input.name);
    }
    if (const Status whole = check_whole(image); !whole) {
      return fail(Code::kCorrupt,
                  "{} is cut or damaged ({}); fetch it again, or see 'qemu-img check'", input.name,
                  whole.error().message);
    }
  }
  return {};
}

}  // namespace vdisk::cli
