// Prepares an untrusted image, with its backing files and extents, for qemu's tools to open.
#pragma once

#include <functional>
#include <vector>

#include "cli/images/image_file.h"

namespace vdisk::cli {

// The policy for the other files that an image names: backing files, data files and VMDK extents.
struct NamedFiles {
  enum class Role : uint8_t { kBacking, kData, kExtent };

  // Opens the file that `image` calls `name`, or refuses to.
  std::function<Result<ImageFile>(const ImageFile& image, const std::string& name, Role role)> open;
  // Whether a backing image that is named by a URL may be left to qemu.
  bool allow_urls = false;
};

// The options with which qemu's tools are to open an image. They give the format of each layer, and
// name each file by a descriptor of this process. So qemu guesses no format and looks up no name,
// and neither the working folder nor any character in a file name can mislead it.
struct QemuSpec {
  std::string options;           // The members of a JSON object.
  std::vector<ImageFile> files;  // The files that `options` names, which must stay open.

  std::string argument() const { return "json:{" + options + "}"; }
  // Rewrites an error from one of qemu's tools, without the options and /proc paths that would mean
  // nothing to a user.
  Error explain(Error error) const;
};

// Refuses an image that is encrypted, is cut or damaged, or lacks its parent. Changes no file.
Result<QemuSpec> make_qemu_spec(const ImageFile& file, const ImageFormat& format,
                                const NamedFiles& named_files);

Result<std::unique_ptr<Source>> open_qemu_source(QemuSpec spec, const std::string& name);

}  // namespace vdisk::cli
