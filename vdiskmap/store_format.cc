#include "vdiskmap/store_format.h"

#include "vdiskmap/keys.h"
#include "vdiskmap/record_codec_internal.h"

namespace vdisk::vdiskmap {
namespace {

constexpr uint32_t kNewestVersion = 2;

Result<Format> format_of(const records::StoreFormat& message) {
  if (message.version() > kNewestVersion) {
    return fail(Code::kUnsupported, "the store is in format {}, which is newer; upgrade vdisk",
                message.version());
  }
  if (message.version() < kNewestVersion) return Format::kVersion1;
  return message.converting() ? Format::kConverting : Format::kVersion2;
}

}  // namespace

void StoreFormat::note(Format format) {
  Format known = reached_;
  while (known < format && !reached_.compare_exchange_weak(known, format)) {
  }
}

Result<Format> StoreFormat::get() {
  if (reached_ == Format::kVersion2) return Format::kVersion2;
  const auto found =
      VDISK_TRY(read_or_blank<records::StoreFormat>(store_, std::string(keys::kFormat)));
  const Format format = VDISK_TRY(format_of(found.message));
  note(format);
  return format;
}

Result<bool> StoreFormat::writes_version2() {
  return reached_ >= Format::kConverting || VDISK_TRY(get()) >= Format::kConverting;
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
  note(format);
  return {};
}

}  // namespace vdisk::vdiskmap
