// 'vdisk import' makes a disk from an image. cli/images reads the formats.
#include "base/bytes.h"
#include "base/size.h"
#include "base/text.h"
#include "blockdev/catalog/validation.h"
#include "cli/framework/command.h"
#include "cli/framework/connect.h"
#include "cli/framework/values.h"
#include "cli/images/image_io.h"
#include "cli/images/open_image.h"
#include "cli/reports/progress.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

constexpr const char* kContainersHelp =
    "The image may be inside tar, OVA, zip or 7z, and compressed with gzip, xz, zstd, bzip2, lz4,\n"
    "lzma or lzip. What cannot be read in order is first copied to $TMPDIR, or /var/tmp.";

// Passes on an image's chunks, except those that are all zero, and shows the progress.
class ProgressSource final : public node::ImageSource {
 public:
  explicit ProgressSource(Source& source) : source_(source) {}

  Result<std::optional<node::Chunk>> next() override {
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

class ImportCommand final : public Command {
 public:
  void declare(Syntax& syntax) override {
    syntax.describe("Make a disk from an image", kContainersHelp);
    syntax.operand("SOURCE", source_,
                   "A file, block device, http(s) URL or NBD URI, or - for stdin");
    syntax.operand("DISK", disk_, "The new disk's name");
    syntax.option("--format", "F", format_,
                  "raw, qcow2, qcow, qed, vmdk, vhdx, vhd, vdi, parallels, dmg, bochs or cloop; "
                  "else told by content. raw copies the bytes, whatever they hold");
    syntax
        .option("--member", "NAME", member_,
                "The disk to take from a tar, OVA, zip or 7z archive that holds several")
        .not_empty();
    syntax.option("--timeout", "TIME", timeout_,
                  "Give up on a download that stands still; default 1m");
    syntax.flag("--allow-backing", allow_backing_,
                "Also read the backing or data files that the image names");
  }

  Status run(const Config& config) const override {
    VDISK_TRY(vdiskmap::check_name(disk_));
    const ImportOptions options = VDISK_TRY(import_options());
    Scratch scratch([&] { return check_name_is_free(config); });
    const auto source = VDISK_TRY(open_image(source_, options, scratch));
    VDISK_TRY(blockdev::check_size(source->known_size().value_or(0)));
    const auto store = VDISK_TRY(connect(config, node::Role::kLong, IfAbsent::kCreate));
    ProgressSource with_progress(*source);
    return store->control().import_image(disk_, with_progress);
  }

 private:
  Result<ImportOptions> import_options() const {
    if (is_nbd_uri(source_) && !member_.empty())
      return fail(Code::kInvalid, "an NBD export is always raw; leave out --member");
    return ImportOptions{VDISK_TRY(parse_format(format_, source_, import_format_named)), member_,
                         allow_backing_, VDISK_TRY(parse_seconds(timeout_))};
  }

  // Runs before a long download or unpacking, which would be wasted if the name is taken. The
  // import itself checks the name again, and reports any other trouble with the store.
  Status check_name_is_free(const Config& config) const {
    if (!with_store(config, [&](node::Control& store) { return store.info(disk_); })) return {};
    return fail(Code::kExists, "disk {} already exists; choose another name", quote(disk_));
  }

  std::string source_;
  std::string disk_;
  std::string format_;
  std::string member_;
  std::string timeout_ = "1m";
  bool allow_backing_ = false;
};

}  // namespace

std::unique_ptr<Command> import_command() { return std::make_unique<ImportCommand>(); }

}  // namespace vdisk::cli
