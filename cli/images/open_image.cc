#include "cli/images/open_image.h"

#include <sys/resource.h>

#include <future>

#include "base/text.h"
#include "cli/images/archive_disk.h"
#include "cli/images/download.h"
#include "cli/images/layer.h"
#include "cli/images/url.h"

namespace vdisk::cli {
namespace {

// Unpacks the next chunk on another thread while the store writes the previous one. Its destructor
// waits for that thread, so it is only for sources that cannot stall, unlike a pipe or a download.
class ReadAhead final : public Source {
 public:
  explicit ReadAhead(std::unique_ptr<Source> source)
      : source_(std::move(source)), known_size_(source_->known_size()) {}

  Result<std::optional<node::Chunk>> next() override {
    if (ended_) return std::nullopt;
    auto chunk = VDISK_TRY(ahead_.valid() ? ahead_.get() : source_->next());
    ended_ = !chunk;
    if (ended_) return std::nullopt;
    chunk->bytes = buffer_ = chunk->bytes;
    ahead_ = std::async([this] { return source_->next(); });
    return chunk;
  }
  uint64_t size() override { return source_->size(); }
  std::optional<uint64_t> known_size() override { return known_size_; }

 private:
  const std::unique_ptr<Source> source_;
  const std::optional<uint64_t> known_size_;
  std::string buffer_;
  bool ended_ = false;
  std::future<Result<std::optional<node::Chunk>>> ahead_;
};

// A large VMDK has a thousand extents, and each stays open here and in qemu.
void allow_many_open_files() {
  if (rlimit limit{}; ::getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = std::max(limit.rlim_cur, std::min<rlim_t>(limit.rlim_max, 65536));
    ::setrlimit(RLIMIT_NOFILE, &limit);
  }
}

// A relative name is relative to the image that gives it, never to the working folder.
Result<ImageFile> open_named_file(const ImageFile& image, const std::string& name) {
  if (!name.starts_with('/') && image.path.empty()) {
    return fail(Code::kNotFound,
                "{} names the file {}, and has no folder to find it in; give the image by its path",
                image.name, quote(name));
  }
  auto file = open_image_file(
      name.starts_with('/') ? name : image.path.substr(0, image.path.rfind('/') + 1) + name);
  if (!file) return fail_in(image.name + " needs another file", file.error());
  return file;
}

// The files that an image names are opened only with --allow-backing, and never for a download.
NamedFiles named_file_policy(bool is_download, bool allowed) {
  const auto open = [=](const ImageFile& image, const std::string& name,
                        NamedFiles::Role /*role*/) -> Result<ImageFile> {
    if (is_download) {
      return fail(Code::kRefused,
                  "{} needs another file, {}, which is never followed from a URL; if you trust "
                  "it, download both and import the image with --allow-backing",
                  image.name, quote(name));
    }
    if (allowed) return open_named_file(image, name);
    return fail(Code::kRefused, "{} names another file, {}; if you trust it, add --allow-backing",
                image.name, quote(name));
  };
  return {open, allowed && !is_download};
}

Result<std::unique_ptr<Source>> open_layers(std::unique_ptr<Input> input, bool is_download,
                                            const ImportOptions& options, Scratch& scratch) {
  Layer layer = VDISK_TRY(identify(std::move(input), 0));
  layer = VDISK_TRY(unwrap(std::move(layer), options.format, scratch));
  if (layer.format->kind == FormatKind::kArchive)
    return open_archive_disk(std::move(layer), options, scratch);
  if (options.format != nullptr && options.member.empty()) layer.format = options.format;
  VDISK_TRY(check_readable_layer(layer));
  if (!options.member.empty()) {
    return fail(Code::kNotFound, "{} is not an archive, so it has no member {}; leave out --member",
                layer.input->name(), quote(options.member));
  }
  if (layer.format->kind == FormatKind::kRaw && !layer.input->file())
    return raw_stream(std::move(layer.input));
  if (!layer.input->file() && layer.input->known_size())
    VDISK_TRY(scratch.check_free_space(*layer.input, *layer.input->known_size()));
  return open_disk_file(VDISK_TRY(scratch.to_file(*layer.input)), *layer.format,
                        named_file_policy(is_download, options.allow_backing));
}

}  // namespace

Result<std::unique_ptr<Source>> open_image(const std::string& source, const ImportOptions& options,
                                           Scratch& scratch) {
  if (is_nbd_uri(source)) return open_nbd_source(source);
  const bool is_download = is_http_url(source);
  if (!is_download && !scheme_of(source).empty() && ::access(source.c_str(), F_OK) != 0) {
    return fail(Code::kUnsupported,
                "cannot fetch {}; give a file, an http or https URL, or an NBD URI",
                quote_url(source));
  }
  const bool copies_bytes = options.format != nullptr && options.format->kind == FormatKind::kRaw &&
                            options.member.empty();
  auto input = VDISK_TRY(is_download ? download(source, options.timeout, !copies_bytes)
                                     : Input::open_path(source));
  const bool is_file = input->file().has_value();
  if (copies_bytes) return is_file ? file_source(*input->file()) : std::move(input);

  allow_many_open_files();
  const FormatKind kind = format_of(input->head()).kind;
  auto disk = VDISK_TRY(open_layers(std::move(input), is_download, options, scratch));
  if (is_file && (kind == FormatKind::kCompressed || kind == FormatKind::kArchive))
    return std::make_unique<ReadAhead>(std::move(disk));
  return disk;
}

}  // namespace vdisk::cli
