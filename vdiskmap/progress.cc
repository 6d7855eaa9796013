#include "vdiskmap/progress.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {

ProgressKey::ProgressKey(metastore::Store& store, std::string_view task)
    : store_(store), key_(std::string(keys::kProgress).append(task)) {}

Result<std::optional<std::string>> ProgressKey::load_bytes() {
  const auto entry = VDISK_TRY(store_.read(key_));
  version_ = entry ? std::optional(entry->version) : std::nullopt;
  if (!entry || !entry->value.starts_with(kRecordFormat)) return std::nullopt;
  return entry->value.substr(1);
}

Status ProgressKey::save_bytes(const std::string& bytes) {
  version_ = VDISK_TRY(store_.apply({key_, version_, kRecordFormat + bytes}));
  return {};
}

Status ProgressKey::clear() {
  if (version_) VDISK_TRY(store_.apply(metastore::Mutation::remove(key_, *version_)));
  version_.reset();
  return {};
}

}  // namespace vdisk::vdiskmap
