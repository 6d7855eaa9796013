// The steps that are the same for what the user gave and for a member of an archive.
#pragma once

#include "cli/images/input.h"
#include "cli/images/qemu_spec.h"
#include "cli/images/scratch.h"

namespace vdisk::cli {

// An input, and its format.
struct Layer {
  std::unique_ptr<Input> input;
  const ImageFormat* format = nullptr;
  int depth = 0;  // How many compressed streams and archives it lies within.
};

// Looks at the end of a file too.
Result<const ImageFormat*> identify(const ImageFile& file);
Result<Layer> identify(std::unique_ptr<Input> input, int depth);
// Undoes any compression. `given` is the format that the user has named, or null.
Result<Layer> unwrap(Layer layer, const ImageFormat* given, Scratch& scratch);

// Refuses a layer that is empty, or has a format that cannot be read.
Status check_readable_layer(const Layer& layer);
// The disk in a file whose format is raw or one of qemu's.
Result<std::unique_ptr<Source>> open_disk_file(ImageFile file, const ImageFormat& format,
                                               const NamedFiles& named_files);

}  // namespace vdisk::cli
