#include "cli/images/qemu_spec.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>

#include "base/child.h"
#include "base/text.h"
#include "cli/images/image_headers.h"
#include "cli/images/layer.h"
#include "cli/images/qemu_checks.h"
#include "cli/images/url.h"
#include "cli/images/vhd_footer.h"
#include "cli/images/vmdk_descriptor.h"

namespace vdisk::cli {
namespace {

// The chain needs a limit, since backing files can name each other in a circle. qemu's JSON parser
// allows far deeper nesting than this.
constexpr int kMaxBackingChain = 250;
// The limit on the overlay in which a VHDX's log is replayed. A replay changes about as many bytes
// as the log has, which is usually 1 MiB.
constexpr uint64_t kLargestReplay = 256 * kMiB;

std::string file_node(const ImageFile& file) {
  struct stat status{};
  const bool is_device = ::fstat(file.fd->get(), &status) == 0 && S_ISBLK(status.st_mode);
  std::string whole = fmt::format(R"({{"driver":"{}","filename":"{}"}})",
                                  is_device ? "host_device" : "file", file.proc_path());
  if (file.offset == 0) return whole;
  return fmt::format(R"({{"driver":"raw","offset":{},"size":{},"file":{}}})", file.offset,
                     file.size, whole);
}

Failure lacks_parent(const ImageFile& file, std::string_view what) {
  return fail(Code::kUnsupported,
              "{} is {}, which holds only the changes to its parent; copy the whole disk to a new "
              "image with the program that made it, and import that",
              file.name, what);
}

// Builds the options for one image of a backing chain. add_backing() recurses to the next image.
class LayerSpec {
 public:
  LayerSpec(const ImageFile& file, const ImageFormat& format, const NamedFiles& named_files)
      : file_(file), format_(format), named_files_(named_files) {
    spec_.files.push_back(file);
  }

  Result<QemuSpec> build(int depth) {
    const std::string head = VDISK_TRY(file_.head());
    std::string node = file_node(file_);
    if (format_.name == "vmdk") node = VDISK_TRY(vmdk_node(head));
    if (format_.name == "vhdx") node = VDISK_TRY(vhdx_node());
    spec_.options = fmt::format(R"("driver":"{}","file":{})",
                                format_.kind == FormatKind::kRaw ? "raw" : format_.qemu_name, node);
    if (format_.kind == FormatKind::kRaw) return spec_;
    if (format_.name == "vhd") VDISK_TRY(add_vhd_size(head));

    const auto info = describe_image(without_backing());
    if (!info) return cannot_read(info.error());
    if (info->encrypted) {
      return fail(Code::kUnsupported,
                  "{} is encrypted; decrypt it to a new file with 'qemu-img convert', and import "
                  "that",
                  file_.name);
    }
    if (parts_.empty()) parts_.push_back({UINT64_MAX, file_});
    if (!info->data_file.empty()) {
      parts_[0].file = VDISK_TRY(open_named(info->data_file, NamedFiles::Role::kData));
      spec_.options += R"(,"data-file":)" + file_node(parts_[0].file);
    }
    const std::string backing = parent_.empty() ? info->backing_file : parent_;
    const QemuSpec alone = without_backing();
    VDISK_TRY(add_backing(backing, info->backing_format, depth));

    Status whole = check_length(file_, format_);
    if (whole) whole = check_integrity(alone, *info, parts_);
    if (whole) return spec_;
    return fail(Code::kCorrupt,
                "{} is cut or damaged ({}); fetch it again, or see 'qemu-img check'", file_.name,
                alone.explain(whole.error()).message);
  }

 private:
  QemuSpec without_backing() const { return {spec_.options + R"(,"backing":null)", spec_.files}; }

  Failure cannot_read(const Error& error) const {
    return fail(
        error.code == Code::kNotFound ? error.code : Code::kCorrupt, "cannot read {} as {}: {}{}",
        file_.name, format_.name, without_backing().explain(error).message,
        error.code == Code::kNotFound ? "" : "; check that it is whole, and that no guest uses it");
  }

  Result<ImageFile> open_named(const std::string& name, NamedFiles::Role role) {
    return spec_.files.emplace_back(VDISK_TRY(named_files_.open(file_, name, role)));
  }

  Status add_backing(const std::string& name, const std::string& stated_format, int depth) {
    if (name.empty()) {
      spec_ = without_backing();
      return {};
    }
    if (named_files_.allow_urls && (!scheme_of(name).empty() || name.starts_with("nbd:")))
      return {};
    if (depth == kMaxBackingChain) {
      return fail(Code::kUnsupported,
                  "{} is under more than {} images, or in a circle of them; see 'qemu-img info "
                  "--backing-chain'",
                  file_.name, kMaxBackingChain);
    }
    const ImageFile file = VDISK_TRY(open_named(name, NamedFiles::Role::kBacking));
    const bool is_plain = stated_format == "file" || stated_format == "host_device";
    const auto format = stated_format.empty()
                            ? identify(file)
                            : import_format_named(is_plain ? "raw" : stated_format);
    if (!format || (*format)->kind > FormatKind::kImage) {
      return fail(Code::kUnsupported,
                  "the backing file {} is not in a format that can back an image; unpack it first",
                  file.name);
    }
    const QemuSpec backing = VDISK_TRY(LayerSpec(file, **format, named_files_).build(depth + 1));
    spec_.options += fmt::format(R"(,"backing":{{{}}})", backing.options);
    spec_.files.insert(spec_.files.end(), backing.files.begin(), backing.files.end());
    return {};
  }

  Status add_vhd_size(std::string_view head) {
    auto footer = VhdFooter::in(head);
    if (!footer) footer = VhdFooter::in(VDISK_TRY(file_.last_sector()));
    if (footer && footer->type == VhdFooter::kDifferencing)
      return lacks_parent(file_, "a differencing VHD");
    // A dynamic VHD has a copy of its footer in its first sector. Without that copy, qemu would
    // take the whole file for the disk.
    if (footer && footer->type != VhdFooter::kFixed && !VhdFooter::in(head))
      return damaged(file_.name, "the VHD has lost its first sector");
    if (footer && !footer->sized_by_geometry)
      spec_.options += R"(,"force_size_calc":"current_size")";
    return {};
  }

  // qemu has to write in order to replay a VHDX's log. The user's file must not change, so those
  // writes go to a qcow2 overlay in memory.
  Result<std::string> vhdx_node() {
    if (VDISK_TRY(is_differencing_vhdx(file_))) return lacks_parent(file_, "a differencing VHDX");
    if (!VDISK_TRY(has_vhdx_log(file_))) return file_node(file_);
    const ImageFile overlay = spec_.files.emplace_back(VDISK_TRY(memory_file("", 0)));
    const auto run = [&](const std::vector<std::string>& command) -> Status {
      const Status ended = VDISK_TRY(Child::start(command, {}))->wait();
      if (ended) return {};
      return fail(Code::kCorrupt, "cannot replay the log of {} ({}); fetch it again", file_.name,
                  spec_.explain(ended.error()).message);
    };
    VDISK_TRY(run(
        {"qemu-img", "create", "-f", "qcow2", overlay.proc_path(), std::to_string(file_.size)}));
    if (::ftruncate(overlay.fd->get(), kLargestReplay) != 0 ||
        ::fcntl(overlay.fd->get(), F_ADD_SEALS, F_SEAL_GROW) != 0) {
      return fail_errno(errno, overlay.name);
    }
    std::string node =
        fmt::format(R"({{"driver":"qcow2","file":{},"backing":{{"driver":"raw","file":{}}}}})",
                    file_node(overlay), file_node(file_));
    spec_.options = R"("driver":"vhdx","file":)" + node;
    VDISK_TRY(run({"qemu-img", "check", "-r", "all", spec_.argument()}));
    return node;
  }

  Result<VmdkDescriptor> read_descriptor(std::optional<uint64_t> offset) const {
    auto descriptor = VmdkDescriptor::parse(VDISK_TRY(file_.read(offset.value_or(512), kMiB)),
                                            /*embedded=*/!offset);
    if (!descriptor) return cannot_read(descriptor.error());
    if (descriptor->parent_id != VmdkDescriptor::kNoParent && descriptor->parent.empty())
      return lacks_parent(file_, "a VMDK delta");
    return descriptor;
  }

  // qemu opens the extents that a VMDK descriptor names even just to describe it. So qemu is never
  // shown the user's descriptor, but a rewritten one that names only files that were opened here.
  Result<std::string> vmdk_node(std::string_view head) {
    if (is_vmdk_extent(head)) {
      return fail(Code::kUnsupported,
                  "{} is {} of a VMDK, not a whole disk; import the .vmdk file that describes it",
                  file_.name, head[0] == 'C' ? "a vmfsSparse delta" : "one extent");
    }
    const auto offset = vmdk_descriptor_offset(head);
    VmdkDescriptor descriptor = VDISK_TRY(read_descriptor(offset));
    parent_ = descriptor.parent;
    if (!offset) return file_node(file_);
    if (descriptor.extents.empty()) return cannot_read({Code::kCorrupt, "it describes no extents"});
    for (VmdkDescriptor::Extent& extent : descriptor.extents) {
      const ImageFile file = VDISK_TRY(open_extent(extent));
      parts_.push_back(
          {(parts_.empty() ? 0 : parts_.back().disk_end) + extent.sectors * 512, file});
      if (extent.type == "ZERO") extent.type = "FLAT";
      extent.file = file.proc_path();
      VDISK_CHECK(file.offset == 0);
    }
    const std::string text = descriptor.format();
    return file_node(spec_.files.emplace_back(VDISK_TRY(memory_file(text, text.size()))));
  }

  Result<ImageFile> open_extent(const VmdkDescriptor::Extent& extent) {
    if (extent.type == "ZERO")
      return spec_.files.emplace_back(VDISK_TRY(memory_file("", extent.sectors * 512)));
    ImageFile file = VDISK_TRY(open_named(extent.file, NamedFiles::Role::kExtent));
    if (extent.is_flat()) {
      const uint64_t needed = (extent.first_sector + extent.sectors) * 512;
      if (needed >= file.size + 512)
        return damaged(file.name, fmt::format("it has {} bytes, and needs {}", file.size, needed));
      return file;
    }
    if (extent.type != "SESPARSE" && vmdk_descriptor_offset(VDISK_TRY(file.head())))
      return damaged(file.name, "it is not a sparse VMDK extent");
    if (extent.type == "SESPARSE" && parent_.empty())
      return lacks_parent(file_, "an ESXi seSparse delta");
    return file;
  }

  const ImageFile file_;
  const ImageFormat& format_;
  const NamedFiles& named_files_;
  QemuSpec spec_;
  std::vector<DataPart> parts_;
  std::string parent_;  // As a VMDK's descriptor names it.
};

}  // namespace

Error QemuSpec::explain(Error error) const {
  std::string& text = error.message;
  const auto replace = [&](const std::string& from, const std::string& to) {
    for (size_t at = 0; (at = text.find(from, at)) != std::string::npos; at += to.size())
      text.replace(at, from.size(), to);
  };
  // qemu may repeat the options in a form of its own, and a long line is cut.
  if (const size_t start = text.find("'json:"); start != std::string::npos) {
    const size_t end = text.rfind("}'");
    text.replace(start, end == std::string::npos ? end : end + 2 - start, "it");
  }
  replace("Could not open it: ", "");
  replace("Failed to blk_new_open it: ", "");
  for (const ImageFile& file : files) replace("'" + file.proc_path() + "'", file.name);
  return error;
}

Result<QemuSpec> make_qemu_spec(const ImageFile& file, const ImageFormat& format,
                                const NamedFiles& named_files) {
  return LayerSpec(file, format, named_files).build(0);
}

}  // namespace vdisk::cli
