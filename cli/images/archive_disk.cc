#include "cli/images/archive_disk.h"

#include <vector>

#include "base/text.h"
#include "cli/images/archive_reader.h"
#include "cli/images/member_selector.h"
#include "cli/images/vmdk_descriptor.h"

namespace vdisk::cli {
namespace {

// These limits bound the memory that reading an archive can take.
constexpr size_t kMaxDescriptors = 100;
constexpr size_t kMaxEntries = 100'000;

// Walks through the archive, and keeps those members that may be needed. MemberSelector decides
// which those are, and which of them is the disk.
class ArchiveDisk final : public Source {
 public:
  ArchiveDisk(const ImportOptions& options, Scratch& scratch, std::string name)
      : given_format_(options.format),
        scratch_(scratch),
        name_(std::move(name)),
        members_(name_, sibling_member("", options.member)) {}

  Status start(Layer archive) {
    VDISK_TRY(enter(std::move(archive), ""));
    while (!disk_ && !levels_.empty()) VDISK_TRY(process_next_member());
    if (disk_) return {};
    const ArchiveEntry& chosen = *VDISK_TRY(members_.choose());
    if (!chosen.file) return members_.unclear(chosen);
    ImageFile file = *chosen.file;
    file.path = chosen.name;
    disk_ = copies_bytes() ? file_source(file)
                           : VDISK_TRY(open_disk_file(file, *chosen.format, named_files()));
    return {};
  }

  Result<std::optional<node::Chunk>> next() override {
    if (size_) return std::nullopt;
    if (const auto chunk = VDISK_TRY(disk_->next())) return chunk;
    size_ = disk_->size();
    if (!streamed_) return std::nullopt;
    while (!levels_.empty()) VDISK_TRY(process_next_member());
    if (const ArchiveEntry* chosen = VDISK_TRY(members_.choose());
        chosen != &members_.entries()[*streamed_]) {
      return fail(Code::kUnsupported,
                  "in {}, the VMDK descriptor {} comes after its data; unpack the archive, and "
                  "import the descriptor with --allow-backing",
                  name_, quote(chosen->name));
    }
    return std::nullopt;
  }
  uint64_t size() override { return size_.value_or(0); }
  std::optional<uint64_t> known_size() override { return size_ ? size_ : disk_->known_size(); }

 private:
  // An archive that is being read. levels_ has the outermost first.
  struct Level {
    std::unique_ptr<ArchiveReader> reader;
    std::string prefix;
    int depth;
  };

  // Whether --format raw was given, so that the member is imported just as it is.
  bool copies_bytes() const {
    return given_format_ != nullptr && given_format_->kind == FormatKind::kRaw;
  }

  Status enter(Layer archive, std::string prefix) {
    using enum ArchiveReader::Verify;
    auto reader = VDISK_TRY(
        ArchiveReader::open(std::move(archive.input), *archive.format,
                            members_.wanted().empty() ? kAllMembers : kUsedMembers, scratch_));
    levels_.push_back({std::move(reader), std::move(prefix), archive.depth});
    return {};
  }

  Status check_layout(const std::string& member) const {
    if (member.starts_with("Ref:") && member.find('/') != std::string::npos) {
      return fail(Code::kUnsupported,
                  "{} is a Xen XVA archive, which vdisk does not read; export the disk as a VHD or "
                  "as raw with 'xe vdi-export', and import that",
                  name_);
    }
    if (extension_of(member) == "000000000" && members_.wanted().empty()) {
      return fail(Code::kUnsupported,
                  "{} holds a disk in chunks, from {} on; unpack it, join the chunks in order into "
                  "a new file, and import that",
                  name_, quote(member));
    }
    if (members_.entries().size() < kMaxEntries) return {};
    return fail(Code::kUnsupported,
                "{} holds over {} files; unpack the disk image, if it has one, and import that",
                name_, kMaxEntries);
  }

  // Reads the next member's header and first bytes. A nested archive is entered. Any other member
  // is recorded, and if it may be needed, it is also kept as a file or becomes the stream disk_.
  Status process_next_member() {
    ArchiveReader& reader = *levels_.back().reader;
    auto member = VDISK_TRY(reader.next());
    if (!member) {
      levels_.pop_back();
      return {};
    }
    VDISK_TRY(check_layout(member->name));
    const std::string name = levels_.back().prefix + member->name;
    const bool named = members_.is_named(name);
    // A VMDK extent holds what a guest wrote, which may look like any format, so it is not
    // unpacked.
    bool is_extent = members_.is_extent(name) || has_extent_name(name);
    Layer layer = VDISK_TRY(identify(std::move(member->content), levels_.back().depth + 1));
    if (named ? !copies_bytes() : !is_extent && !has_side_file_name(name)) {
      layer = VDISK_TRY(unwrap(std::move(layer), named ? given_format_ : nullptr, scratch_));
      if (layer.format->kind == FormatKind::kArchive) {
        reader.use_member();
        // If --member names a nested archive, it means the one disk in that archive.
        if (named) members_.choose_within(name);
        return enter(std::move(layer), name + "/");
      }
    }
    const bool is_vmdk = layer.format->name == "vmdk";
    is_extent = is_extent || (is_vmdk ? is_vmdk_extent(layer.input->head())
                                      : extension_of(name) == "vmdk" && !has_side_file_name(name));
    ArchiveEntry& entry = members_.add(name);
    entry.rank = is_extent ? MemberRank::kDisk : rank_of(*layer.input, *layer.format);
    entry.is_clearly_disk = is_extent || is_clearly_disk(*layer.input, *layer.format);
    entry.is_large = layer.input->known_size().value_or(kMiB) >= kMiB;
    entry.format = layer.format;
    if (is_vmdk && !is_extent && vmdk_descriptor_offset(layer.input->head()) == 0) {
      reader.use_member();
      return keep_descriptor(entry, *layer.input);
    }
    if (streamed_ ||
        !(named || (is_extent ? members_.may_need_extent(name) : members_.is_best_so_far(entry))))
      return {};
    reader.use_member();
    if (given_format_ != nullptr && (named || !is_extent))
      entry.format = layer.format = given_format_;
    if (is_extent && !named) return keep_extent(entry, layer);
    const bool is_final =
        name == members_.wanted() || (members_.wanted().empty() && entry.rank == MemberRank::kDisk);
    return keep_disk(entry, std::move(layer), is_final, member->is_sparse);
  }

  // Keeps a member that may be the disk. `is_final` says that no later member can be preferred to
  // this one, so a raw disk can be streamed without a temporary copy.
  Status keep_disk(ArchiveEntry& entry, Layer layer, bool is_final, bool is_sparse) {
    Input& input = *layer.input;
    if (const Status readable = check_readable_layer(layer); !readable && !copies_bytes()) {
      entry.problem = readable.error();
      return {};
    }
    const bool is_raw = layer.format->kind == FormatKind::kRaw;
    if (is_raw && input.file()) {
      entry.file = input.file();
    } else if (is_raw && is_final) {
      streamed_ = members_.entries().size() - 1;
      disk_ = copies_bytes() ? std::move(layer.input) : raw_stream(std::move(layer.input));
    } else {
      // An image in one of qemu's formats has few zeroes, so its copy needs about its full size.
      if (is_final && !is_sparse && !input.file())
        VDISK_TRY(scratch_.check_free_space(input, input.known_size().value_or(0)));
      auto file = scratch_.to_file(input);
      if (!file && is_final) return Failure(file.error());
      if (!file) entry.problem = file.error();
      if (file) entry.file = *file;
    }
    return {};
  }

  // Keeps a member that looks like a VMDK extent. If no descriptor turns out to name it, it may be
  // chosen as a disk by itself, so this also notes what would speak against that.
  Status keep_extent(ArchiveEntry& entry, const Layer& layer) {
    entry.file = VDISK_TRY(scratch_.to_file(*layer.input));
    if (const Status readable = check_readable_layer(layer); !readable) {
      entry.problem = readable.error();
    } else if (layer.format->kind > FormatKind::kImage) {
      entry.problem = members_.unclear(entry).value();
    }
    return {};
  }

  Status keep_descriptor(ArchiveEntry& entry, Input& input) {
    if (++descriptors_ > kMaxDescriptors) return {};
    const std::string text = VDISK_TRY(input.read_text(kMiB));
    entry.file = VDISK_TRY(memory_file(text, text.size()));
    entry.file->name = input.name();
    // A descriptor that does not parse is refused when it is chosen.
    const auto descriptor = VmdkDescriptor::parse(text);
    if (!descriptor) return {};
    for (const VmdkDescriptor::Extent& extent : descriptor->extents) {
      members_.add_extent(entry, sibling_member(entry.name, extent.file));
    }
    return {};
  }

  // Resolves a VMDK descriptor's extents to members of the archive. An image in an archive can
  // never make vdisk open any other file.
  NamedFiles named_files() const {
    const auto open = [this](const ImageFile& image, const std::string& file,
                             NamedFiles::Role role) -> Result<ImageFile> {
      if (role != NamedFiles::Role::kExtent) {
        return fail(Code::kRefused,
                    "{} needs another file, {}, which is never followed from an archive; if you "
                    "trust it, unpack the archive and import the image with --allow-backing",
                    image.name, quote(file));
      }
      const std::string name = sibling_member(image.path, file);
      const auto found = members_.entries_named(name);
      if (found.size() == 1 && found.front()->file) {
        const ImageFile& extent = *found.front()->file;
        if (extent.offset == 0) return extent;
        // A VMDK descriptor can name only a whole file, so a range of the archive has to be copied.
        return scratch_.copy(*VDISK_TRY(Input::open(extent)));
      }
      return fail(Code::kNotFound,
                  "{} needs the file {}, which the archive does not hold as a VMDK extent; unpack "
                  "it, and if you trust the image, import that with --allow-backing",
                  image.name, quote(file));
    };
    return {open, false};
  }

  const ImageFormat* const given_format_;
  Scratch& scratch_;
  const std::string name_;

  std::vector<Level> levels_;
  MemberSelector members_;
  size_t descriptors_ = 0;

  std::unique_ptr<Source> disk_;
  std::optional<size_t> streamed_;  // The entry that `disk_` reads straight from the archive.
  std::optional<uint64_t> size_;    // Set at the disk's end.
};

}  // namespace

Result<std::unique_ptr<Source>> open_archive_disk(Layer archive, const ImportOptions& options,
                                                  Scratch& scratch) {
  auto disk = std::make_unique<ArchiveDisk>(options, scratch, archive.input->name());
  VDISK_TRY(disk->start(std::move(archive)));
  return disk;
}

}  // namespace vdisk::cli
