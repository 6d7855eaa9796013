#include "cli/framework/advice.h"

#include <absl/strings/ascii.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>

#include "base/text.h"
#include "node/folder/store_label.h"

namespace vdisk::cli {
namespace {

// Escapes `text` so that a shell reads it as one word. The result has no line break.
std::string escape_for_shell(std::string_view text) {
  std::string word;
  for (const char c : text) {
    if (absl::ascii_iscntrl(c)) {
      word += fmt::format("$'\\x{:02x}'", static_cast<unsigned char>(c));
      continue;
    }
    const bool is_plain = std::string_view("/._-").find(c) != std::string_view::npos;
    if (c == ' ' || (absl::ascii_ispunct(c) && !is_plain)) word += '\\';
    word += c;
  }
  return word;
}

// Whether `folder` is a store or a drive, and `name` is one of the entries that vdisk keeps in it.
bool is_store_entry(const std::string& folder, const std::string& name) {
  constexpr const char* kDriveLabel = "vdisk-drive";
  const auto has = [&](const char* label) {
    return ::access((folder + "/" + label).c_str(), F_OK) == 0;
  };
  const std::array of_store{node::kStoreLabel,  node::kMetadataFolder, node::kSecretsFolder,
                            node::kReserveFile, node::kLockFile,       node::kHolderFile,
                            node::kNbdSocket,   node::kControlSocket,  node::kDataSocket};
  return (std::count(of_store.begin(), of_store.end(), name) > 0 && has(node::kStoreLabel)) ||
         ((name == kDriveLabel || name == "groups") && has(kDriveLabel));
}

}  // namespace

Status add_store_to_rollback_advice(const std::string& store, Status outcome) {
  if (outcome) return outcome;
  std::string& message = outcome.error().message;
  const size_t start = message.find("'vdisk rollback ");
  const size_t end = start == std::string::npos ? start : message.find('\'', start + 1);
  if (end == std::string::npos) return outcome;
  std::array<char, HOST_NAME_MAX + 1> host{};
  ::gethostname(host.data(), host.size() - 1);
  message.replace(
      end, 1,
      fmt::format(" --store {}' on host {}, after cloning the disk if the changes matter",
                  escape_for_shell(store), quote(host.data())));
  return outcome;
}

Status check_not_store_file(const std::string& path) {
  // A path that cannot be resolved passes. The caller reports that when it tries to use the path.
  for (std::string at = absolute_path(path, "file").value_or("/"); at != "/"; at = parent_of(at)) {
    if (!is_store_entry(parent_of(at), at.substr(at.rfind('/') + 1))) continue;
    return fail(Code::kRefused, "{} is among the files of the store or drive {}; give another path",
                quote(path), quote(parent_of(at)));
  }
  return {};
}

}  // namespace vdisk::cli
