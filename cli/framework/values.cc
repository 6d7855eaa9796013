#include "cli/framework/values.h"

#include "base/size.h"
#include "blockdev/catalog/validation.h"
#include "cli/images/image_io.h"

namespace vdisk::cli {

Result<uint64_t> parse_disk_size(const std::string& text) {
  const uint64_t size = VDISK_TRY(parse_size(text));
  VDISK_TRY(blockdev::check_size(size));
  return size;
}

Result<const ImageFormat*> parse_format(const std::string& name, const std::string& location,
                                        Result<const ImageFormat*> (*look_up)(std::string_view)) {
  if (name.empty()) return nullptr;
  const ImageFormat* format = VDISK_TRY(look_up(name));
  if (format->kind == FormatKind::kRaw || !is_nbd_uri(location)) return format;
  return fail(Code::kInvalid, "an NBD export is always raw; leave out --format");
}

}  // namespace vdisk::cli
