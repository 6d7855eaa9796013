// 'vdisk export' writes a disk or snapshot to an image. cli/images writes the formats.
#include "base/text.h"
#include "cli/framework/advice.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/values.h"
#include "cli/images/image_io.h"
#include "cli/images/url.h"
#include "cli/reports/progress.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

// Passes an image's chunks on to a sink, and shows the progress.
class ProgressSink final : public node::ImageSink {
 public:
  explicit ProgressSink(Sink& sink) : sink_(sink) {}

  Status begin(uint64_t size) override {
    size_ = size;
    return sink_.begin(size);
  }
  Status write(const node::Chunk& chunk) override {
    progress_.update(chunk.offset, size_);
    return sink_.write(chunk);
  }

 private:
  Sink& sink_;
  Progress progress_{"exporting"};
  uint64_t size_ = 0;
};

class ExportCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Write out a disk or snapshot as an image");
    syntax.operand("DISK[@SNAP]", ref_, "What to write; a disk as of one instant");
    syntax.operand("TARGET", target_, "A file, block device or NBD URI, or - for stdout");
    syntax.option("--format", "F", format_, "raw (the default), qcow2, vmdk, vhdx, vhd or vdi");
    syntax.flag("--force", force_, "Overwrite the target");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::Ref::parse(ref_));
    // The connection is declared first so that it ends after the sink has closed. It may wait for
    // another command on this store, which may itself be reading the sink until its end.
    std::unique_ptr<node::Connection> store;
    const auto sink = VDISK_TRY(open_sink(config));
    store = VDISK_TRY(connect(config, node::Role::kLong));
    ProgressSink with_progress(*sink);
    VDISK_TRY(store->control().export_image(ref_, with_progress));
    return sink->finish();
  }

 private:
  Status check_outside_store(const Config& config) const {
    const auto target = absolute_path(target_, "file");
    const auto store = absolute_path(config.store, "store");
    if (target_ == "-" || !target || !store || !is_within(*target, *store)) return {};
    return fail(Code::kRefused, "{} is within the store; export to another folder", quote(target_));
  }

  Result<std::unique_ptr<Sink>> open_sink(const Config& config) const {
    const ImageFormat* const format =
        VDISK_TRY(parse_format(format_, target_, export_format_named));
    if (is_nbd_uri(target_)) return open_nbd_sink(target_, force_);
    if (is_http_url(target_)) {
      return fail(Code::kUnsupported, "cannot upload to {}; export to a file, or to - for a pipe",
                  quote_url(target_));
    }
    VDISK_TRY(check_outside_store(config));
    if (target_ != "-") VDISK_TRY(check_not_store_file(target_));
    if (format == nullptr || format->kind == FormatKind::kRaw) {
      return open_raw_sink(target_, force_);
    }
    return open_qemu_sink(target_, *format, force_);
  }

  std::string ref_;
  std::string target_;
  std::string format_;
  bool force_ = false;
};

}  // namespace

std::unique_ptr<Command> export_command() { return std::make_unique<ExportCommand>(); }

}  // namespace vdisk::cli
