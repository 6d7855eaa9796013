#include "base/text.h"
#include "cli/advice.h"
#include "cli/commands.h"
#include "cli/image_format.h"
#include "cli/image_io.h"
#include "cli/progress.h"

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
Result<const ImageFormat*> given_format(const Arguments& arguments) {
  if (arguments.format.empty()) return nullptr;
  const ImageFormat* format = VDISK_TRY(format_named(arguments.format));
  if (format->kind == FormatKind::kRaw || !is_nbd_uri(arguments.path)) return format;
  return fail(Code::kInvalid, "an NBD export is always raw; leave out --format");
}

Result<std::unique_ptr<Source>> open_source(const Arguments& arguments) {
  const ImageFormat* const given = VDISK_TRY(given_format(arguments));
  if (is_nbd_uri(arguments.path)) return open_nbd_source(arguments.path);
  Input input = VDISK_TRY(open_input(arguments.path));
  if (given != nullptr && given->kind == FormatKind::kRaw) return raw_source(std::move(input));

  if (const ImageFormat& outer = format_of(input.head); outer.kind == FormatKind::kCompressed) {
    input = VDISK_TRY(unpack(std::move(input), outer));
  }
  const ImageFormat& format = given != nullptr ? *given : format_of(input.head);
  if (format.kind == FormatKind::kRaw) return without_vhd_footer(raw_source(std::move(input)));
  if (format.kind != FormatKind::kImage) {
    return fail(Code::kUnsupported,
                "{} holds {} data, which vdisk does not read; unpack or convert it first, or add "
                "--format raw to copy its bytes",
                input.name, format.name);
  }
  std::optional<std::string> follow_from;
  if (arguments.allow_backing)
    follow_from = input.size && arguments.path != "-" ? arguments.path : "";
  if (!input.size) input = VDISK_TRY(spool(std::move(input)));
  return open_qemu_source(std::move(input), format, follow_from);
}

Status check_outside_store(const Arguments& arguments) {
  const auto target = absolute_path(arguments.path, "file");
  const auto store = absolute_path(arguments.store, "store");
  if (arguments.path == "-" || !target || !store || !is_within(*target, *store)) return {};
  return fail(Code::kRefused, "{} is within the store; export to another folder",
              quote(arguments.path));
}

Result<std::unique_ptr<Sink>> open_sink(const Arguments& arguments) {
  const ImageFormat* const format = VDISK_TRY(given_format(arguments));
  if (is_nbd_uri(arguments.path)) return open_nbd_sink(arguments.path, arguments.force);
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
  const auto source = VDISK_TRY(open_source(arguments));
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
