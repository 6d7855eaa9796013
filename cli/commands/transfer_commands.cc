#include "base/size.h"
#include "base/text.h"
#include "cli/commands/advice.h"
#include "cli/commands/commands.h"
#include "cli/images/image_format.h"
#include "cli/images/image_io.h"
#include "cli/images/open_image.h"
#include "cli/images/url.h"
#include "cli/reports/progress.h"

namespace vdisk::cli {
namespace {

using node::Chunk;

// Also leaves out the chunks that are all zero.
class WatchedSource final : public node::ImageSource {
 public:
  explicit WatchedSource(Source& source) : source_(source) {}

  Result<std::optional<Chunk>> next() override {
    while (const auto chunk = VDISK_TRY(source_.next())) {
      progress_.update(chunk->offset, source_.known_size());
      if (!all_zero(chunk->bytes)) return chunk;
    }
    return std::nullopt;
  }
  uint64_t size() override { return source_.size(); }

 private:
  Source& source_;
  Progress progress_{"importing"};
};

class WatchedSink final : public node::ImageSink {
 public:
  explicit WatchedSink(Sink& sink) : sink_(sink) {}

  Status begin(uint64_t size) override {
    size_ = size;
    return sink_.begin(size);
  }
  Status write(const Chunk& chunk) override {
    progress_.update(chunk.offset, size_);
    return sink_.write(chunk);
  }

 private:
  Sink& sink_;
  Progress progress_{"exporting"};
  uint64_t size_ = 0;
};

// Null if it is left to the content, or for an export to the default.
Result<const ImageFormat*> given_format(const Arguments& arguments,
                                        Result<const ImageFormat*> (*named)(std::string_view)) {
  if (arguments.format.empty()) return nullptr;
  const ImageFormat* format = VDISK_TRY(named(arguments.format));
  if (format->kind == FormatKind::kRaw || !is_nbd_uri(arguments.path)) return format;
  return fail(Code::kInvalid, "an NBD export is always raw; leave out --format");
}

Result<ImportOptions> import_options(const Arguments& arguments) {
  if (is_nbd_uri(arguments.path) && !arguments.member.empty())
    return fail(Code::kInvalid, "an NBD export is always raw; leave out --member");
  return ImportOptions{VDISK_TRY(given_format(arguments, import_format_named)), arguments.member,
                       arguments.allow_backing, VDISK_TRY(parse_seconds(arguments.timeout))};
}

// Spares a long download or unpacking that could only fail. The import itself checks again, and
// reports any other trouble with the store.
Status check_name_is_free(const Arguments& arguments) {
  if (!with_store(arguments, [&](node::Control& store) { return store.info(arguments.name); }))
    return {};
  return fail(Code::kExists, "disk {} already exists; choose another name", quote(arguments.name));
}

Status check_outside_store(const Arguments& arguments) {
  const auto target = absolute_path(arguments.path, "file");
  const auto store = absolute_path(arguments.store, "store");
  if (arguments.path == "-" || !target || !store || !is_within(*target, *store)) return {};
  return fail(Code::kRefused, "{} is within the store; export to another folder",
              quote(arguments.path));
}

Result<std::unique_ptr<Sink>> open_sink(const Arguments& arguments) {
  const ImageFormat* const format = VDISK_TRY(given_format(arguments, export_format_named));
  if (is_nbd_uri(arguments.path)) return open_nbd_sink(arguments.path, arguments.force);
  if (is_http_url(arguments.path)) {
    return fail(Code::kUnsupported, "cannot upload to {}; export to a file, or to - for a pipe",
                quote_url(arguments.path));
  }
  VDISK_TRY(check_outside_store(arguments));
  if (arguments.path != "-") VDISK_TRY(check_not_kept_by_a_store(arguments.path));
  if (format == nullptr || format->kind == FormatKind::kRaw) {
    return open_raw_sink(arguments.path, arguments.force);
  }
  return open_qemu_sink(arguments.path, *format, arguments.force);
}

}  // namespace

Status import_image(const Arguments& arguments) {
  VDISK_TRY(vdiskmap::check_name(arguments.name));
  const ImportOptions options = VDISK_TRY(import_options(arguments));
  Scratch scratch([&] { return check_name_is_free(arguments); });
  const auto source = VDISK_TRY(open_image(arguments.path, options, scratch));
  VDISK_TRY(blockdev::check_size(source->known_size().value_or(0)));
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong, IfAbsent::kCreate));
  WatchedSource watched(*source);
  return store->control().import_image(arguments.name, watched);
}

Status export_image(const Arguments& arguments) {
  VDISK_TRY(vdiskmap::Ref::parse(arguments.ref));
  // Declared first to end last: it may wait for a command that is reading the sink.
  std::unique_ptr<node::Connection> store;
  const auto sink = VDISK_TRY(open_sink(arguments));
  store = VDISK_TRY(connect(arguments, node::Role::kLong));
  WatchedSink watched(*sink);
  VDISK_TRY(store->control().export_image(arguments.ref, watched));
  return sink->finish();
}

}  // namespace vdisk::cli
