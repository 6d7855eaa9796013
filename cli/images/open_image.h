// Turns whatever a user gives to 'vdisk import' into a Source of the disk's bytes. Start here to
// follow an import, which peels off one layer after another:
//
//   1. fetch       a file or pipe (input.h), or a URL (download.h)
//   2. identify    the format, from the content (layer.h, image_format.h)
//   3. decompress  and identify again, as often as needed (decompress.h)
//   4. unpack      an archive, whose members each go through steps 2 to 4 (archive_disk.h)
//   5. read        a raw disk directly, and any other through qemu-nbd (qemu_spec.h)
//
// An NBD URI is always raw, and skips these steps. Images are not trusted: a truncated or damaged
// one fails instead of reading as zeroes, and a local file that an image names is opened only with
// --allow-backing.
#pragma once

#include <chrono>

#include "cli/images/input.h"
#include "cli/images/scratch.h"

namespace vdisk::cli {

struct ImportOptions {
  const ImageFormat* format = nullptr;  // Null if the content decides.
  std::string member;
  bool allow_backing = false;
  std::chrono::seconds timeout{};
};

// `source` is a path, "-" or a URL.
Result<std::unique_ptr<Source>> open_image(const std::string& source, const ImportOptions& options,
                                           Scratch& scratch);

}  // namespace vdisk::cli
