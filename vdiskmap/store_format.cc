#include "vdiskmap/store_format.h"

#include "vdiskmap/keys.h"

#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

Result<Format> format_of(const records::StoreFormat& message) {
  if (message.version() > kNewestVersion) {
    return fail(Code::kUnsupported, "the store is in format {}, which is newer; upgrade vdisk",
                message.version());
  }
  if (message.version() < kNewestVersion) return Format::kVersion1;
  return message.converting() ? Format::kConverting : Format::kVersion2;
}

// Stores `value`, or removes the key if there is none, whatever the key holds now.
Status overwrite_key(metastore::Store& store, const std::string& key,
                     const std::optional<std::string>& value) {
  while (true) {
    const auto entry = VDISK_TRY(store.read(key));
    if (!entry && !value) return {};
    auto applied = store.apply({key, entry ? std::optional(entry->version) : std::nullopt, value});
    if (applied) return {};
    if (!applied.is(Code::kConflict)) return Failure(std::move(applied.error()));
  }
}

}  // namespace

Result<Format> StoreFormat::get() {
  const auto found =
      VDISK_TRY(read_or_blank<records::StoreFormat>(store_, std::string(keys::kFormat)));
  const Format format = VDISK_TRY(format_of(found.message));
  if (format != Format::kVersion1) writes_version2_ = true;
  return is_in_doubt_ ? std::min(format, Format::kConverting) : format;
}

Result<bool> StoreFormat::writes_version2() {
  return writes_version2_ || VDISK_TRY(get()) >= Format::kConverting;
}

Status StoreFormat::advance(Format format) {
  const std::string key(keys::kFormat);
  while (true) {
    auto found = VDISK_TRY(read_or_blank<records::StoreFormat>(store_, key));
    if (VDISK_TRY(format_of(found.message)) >= format) break;
    found.message.set_version(kNewestVersion);
    found.message.set_converting(format == Format::kConverting);
    auto replaced = replace_record(store_, key, found.version, found.message);
    if (replaced) break;
    if (!replaced.is(Code::kConflict)) return Failure(std::move(replaced.error()));
  }
  if (format != Format::kVersion1) writes_version2_ = true;
  return {};
}

// The progress goes first, so that no node sees kConverting and then resumes an earlier conversion.
Status StoreFormat::reconvert() {
  for (const char* task : {"convert", "audit"})
    VDISK_TRY(overwrite_key(store_, std::string(keys::kProgress).append(task), std::nullopt));
  records::StoreFormat converting;
  converting.set_version(kNewestVersion);
  converting.set_converting(true);
  VDISK_TRY(overwrite_key(store_, std::string(keys::kFormat), encode_record(converting)));
  writes_version2_ = true;
  return {};
}

}  // namespace vdisk::vdiskmap
