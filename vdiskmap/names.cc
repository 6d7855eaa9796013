#include "vdiskmap/names.h"

#include <absl/strings/ascii.h>

#include <algorithm>

#include "base/text.h"

namespace vdisk::vdiskmap {
namespace {

bool is_name(std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '_' || c == '-';
  };
  return !name.empty() && name.size() <= kMaxNameLength && absl::ascii_isalnum(name[0]) &&
         std::ranges::all_of(name, allowed);
}

Failure bad_name(std::string_view text) {
  return fail(Code::kInvalid,
              "{} is not a valid name: use 1 to {} of A-Z a-z 0-9 . _ - and start with a letter "
              "or digit",
              quote(text), kMaxNameLength);
}

}  // namespace

Status check_name(std::string_view name) {
  if (!is_name(name)) return bad_name(name);
  return {};
}

Result<Ref> Ref::parse(std::string_view text) {
  const size_t at = text.find('@');
  Ref ref{std::string(text.substr(0, at)), {}};
  if (at != std::string_view::npos) ref.snapshot = text.substr(at + 1);
  if (!is_name(ref.disk) || (at != std::string_view::npos && !is_name(ref.snapshot))) {
    return bad_name(text);
  }
  return ref;
}

Result<Ref> Ref::parse_snapshot(std::string_view text) {
  Ref ref = VDISK_TRY(parse(text));
  if (ref.is_snapshot()) return ref;
  return fail(Code::kInvalid, "{} names no snapshot: write it as {}@NAME", quote(text), text);
}

}  // namespace vdisk::vdiskmap
