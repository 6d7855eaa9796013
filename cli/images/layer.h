// The steps that peel an import down to its disk: identify a layer's format, decompress it, and
// open it. They are the same for what the user gave and for a member of an archive.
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

// These find the format from the first bytes. If there is a file, they check its end too, where a
// DMG and a fixed VHD have their signatures.
Result<const ImageFormat*> identify(const ImageFile& file);
Result<Layer> identify(std::unique_ptr<Input> input, int depth);
// Decompresses until the layer is no longer compressed. `given` is the value of --format, or null.
Result<Layer> unwrap(Layer layer, const ImageFormat* given, Scratch& scratch);

// Refuses a layer that is empty, or has a format that cannot be read.
Status check_readable_layer(const Layer& layer);
// Opens the disk in a file whose format is raw or one of qemu's.
Result<std::unique_ptr<Source>> open_disk_file(ImageFile file, const ImageFormat& format,
                                               const NamedFiles& named_files);

}  // namespace vdisk::cli
