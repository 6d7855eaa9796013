#include "cli/images/layer.h"

#include "cli/images/decompress.h"
#include "cli/images/vhd_footer.h"

namespace vdisk::cli {
namespace {

// The depth needs a limit, since an archive can be crafted to contain itself.
constexpr int kMaxLayerDepth = 8;

}  // namespace

Result<const ImageFormat*> identify(const ImageFile& file) {
  const std::string tail = VDISK_TRY(file.last_sector());
  if (has_dmg_trailer(tail, file.size)) return import_format_named("dmg");
  // A fixed VHD is a raw disk with a footer, whatever its guest has written to the first sector.
  if (VhdFooter::ends_fixed_image(tail, file.size)) return import_format_named("raw");
  return &format_of(VDISK_TRY(file.head()));
}

Result<Layer> identify(std::unique_ptr<Input> input, int depth) {
  if (depth > kMaxLayerDepth) {
    return fail(Code::kUnsupported, "{} is packed more than {} layers deep; unpack it first",
                input->name(), kMaxLayerDepth);
  }
  const ImageFormat* const format =
      input->file() ? VDISK_TRY(identify(*input->file())) : &format_of(input->head());
  return Layer{std::move(input), format, depth};
}

Result<Layer> unwrap(Layer layer, const ImageFormat* given, Scratch& scratch) {
  while (true) {
    // A DMG's signature is at its end, and its start may look like a raw disk or like bzip2. So a
    // stream that is expected to be a DMG is copied to a file, and identified again.
    const bool expects_dmg = extension_of(layer.input->names().file_name) == "dmg" ||
                             (given != nullptr && given->name == "dmg");
    if (expects_dmg && !layer.input->file() &&
        (layer.format->kind == FormatKind::kRaw || layer.format->name == "bzip2")) {
      auto copy = VDISK_TRY(Input::open(VDISK_TRY(scratch.to_file(*layer.input))));
      layer = VDISK_TRY(identify(std::move(copy), layer.depth));
    }
    if (layer.format->kind != FormatKind::kCompressed) return layer;
    auto content = VDISK_TRY(decompress(std::move(layer.input), *layer.format));
    layer = VDISK_TRY(identify(std::move(content), layer.depth + 1));
  }
}

Status check_readable_layer(const Layer& layer) {
  const std::string& name = layer.input->name();
  if (layer.input->head().empty()) {
    return fail(Code::kCorrupt, "{} is empty; check the download or the command that made it",
                name);
  }
  if (layer.format->kind < FormatKind::kUnreadableDisk) return {};
  // --format raw is suggested only for the outermost layer. For a compressed LUKS image, it would
  // import the compressed bytes.
  return fail(Code::kUnsupported, "{} is {}, which vdisk does not read; {}{}", name,
              layer.format->name, layer.format->advice,
              layer.depth == 0 && layer.format->name.ends_with("LUKS")
                  ? ", or add --format raw for a disk that stays encrypted"
                  : "");
}

Result<std::unique_ptr<Source>> open_disk_file(ImageFile file, const ImageFormat& format,
                                               const NamedFiles& named_files) {
  if (format.kind == FormatKind::kRaw || format.name == "vhd") {
    const bool is_fixed_vhd = VhdFooter::ends_fixed_image(VDISK_TRY(file.last_sector()), file.size);
    if (is_fixed_vhd) file.size -= VhdFooter::kSize;
    if (is_fixed_vhd || format.kind == FormatKind::kRaw) return file_source(std::move(file));
  }
  return open_qemu_source(VDISK_TRY(make_qemu_spec(file, format, named_files)), file.name);
}

}  // namespace vdisk::cli
