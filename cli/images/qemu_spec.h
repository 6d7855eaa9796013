#pragma once

#include <functional>
#include <vector>

#include "cli/images/image_file.h"

namespace vdisk::cli {

// Decides what becomes of the files that an image names.
struct NamedFiles {
  enum class Role : uint8_t { kBacking, kData, kExtent };

  // Opens the file that `image` calls `name`, or refuses to.
  std::function<Result<ImageFile>(const ImageFile& image, const std::string& name, Role role)> open;
  // Whether a backing image that is named by a URL may be left to qemu.
  bool allow_urls = false;
};

// An image as qemu's tools are to open it. The options give the format of each layer, and each
// file by a descriptor of ours. So qemu guesses no format and looks up no name, and neither the
// working folder nor any character in a file name means anything to it.
struct QemuSpec {
  std::string options;           // The members of a JSON object.
  std::vector<ImageFile> files;  // Those that the options lead to, which must stay open.

  std::string argument() const { return "json:{" + options + "}"; }
  // The error of one of qemu's tools, without the options and paths that mean nothing to a user.
  Error explain(Error error) const;
};

// Refuses an image that is encrypted, is cut or damaged, or lacks its parent. Changes no file.
Result<QemuSpec> make_qemu_spec(const ImageFile& file, const ImageFormat& format,
                                const NamedFiles& named_files);

Result<std::unique_ptr<Source>> open_qemu_source(QemuSpec spec, const std::string& name);

}  // namespace vdisk::cli
