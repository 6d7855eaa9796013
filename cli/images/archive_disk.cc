#include "cli/images/archive_disk.h"

#include <algorithm>
#include <set>

#include "base/text.h"
#include "cli/images/archive_reader.h"
#include "cli/images/member_rank.h"
#include "cli/images/vmdk_descriptor.h"

namespace vdisk::cli {
namespace {

// With more members than this, a size alone does not make one of them a disk.
constexpr size_t kFewMembers = 32;
constexpr size_t kMostListed = 40;
// These bound the memory that an archive can take.
constexpr size_t kMostDescriptors = 100;
constexpr size_t kMostEntries = 100'000;

// A member, after it has been passed.
struct ArchiveEntry {
  std::string name;  // Within a nested archive, it is "inner.ova/disk.vmdk".
  MemberRank rank = MemberRank::kSideFile;
  bool is_clearly_disk = false;
  bool is_large = false;
  const ImageFormat* format = nullptr;
  std::vector<std::string> extents;  // If it is a VMDK descriptor, the members that it names.
  std::optional<ImageFile> file;     // Set if the disk may be made from it.
  std::optional<Error> problem;      // Why it cannot be the disk, should it be chosen.
};

// The member that `name` means in the member `from`. Extents are always beside their descriptor.
std::string sibling_member(const std::string& from, std::string_view name) {
  while (name.starts_with("./")) name.remove_prefix(2);
  return from.substr(0, from.rfind('/') + 1).append(name);
}

std::string list_entries(const std::vector<const ArchiveEntry*>& entries) {
  std::string list;
  for (size_t i = 0; i < std::min(entries.size(), kMostListed); ++i)
    list += (i > 0 ? ", " : "") + quote(entries[i]->name);
  if (entries.size() > kMostListed)
    list += fmt::format(" and {} more", entries.size() - kMostListed);
  return entries.empty() ? "no files" : list;
}

class ArchiveDisk final : public Source {
 public:
  ArchiveDisk(const ImportOptions& options, Scratch& scratch, std::string name)
      : given_(options.format),
        wanted_(sibling_member("", options.member)),
        scratch_(scratch),
        name_(std::move(name)) {}

  Status start(Layer archive) {
    VDISK_TRY(enter(std::move(archive), ""));
    while (!disk_ && !levels_.empty()) VDISK_TRY(pass_member());
    if (disk_) return {};
    const ArchiveEntry& chosen = *VDISK_TRY(choose());
    if (!chosen.file) return unclear(chosen);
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
    while (!levels_.empty()) VDISK_TRY(pass_member());
    if (const ArchiveEntry* chosen = VDISK_TRY(choose()); chosen != &entries_[*streamed_]) {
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
  struct Level {
    std::unique_ptr<ArchiveReader> reader;
    std::string prefix;
    int depth;
  };

  bool copies_bytes() const { return given_ != nullptr && given_->kind == FormatKind::kRaw; }
  // --member may leave out the folders and archives that a member is in.
  bool is_named(const std::string& name) const {
    return !wanted_.empty() && (name == wanted_ || name.ends_with("/" + wanted_));
  }

  Status enter(Layer archive, std::string prefix) {
    using enum ArchiveReader::Verify;
    auto reader =
        VDISK_TRY(ArchiveReader::open(std::move(archive.input), *archive.format,
                                      wanted_.empty() ? kAllMembers : kUsedMembers, scratch_));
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
    if (extension_of(member) == "000000000" && wanted_.empty()) {
      return fail(Code::kUnsupported,
                  "{} holds a disk in chunks, from {} on; unpack it, join the chunks in order into "
                  "a new file, and import that",
                  name_, quote(member));
    }
    if (entries_.size() < kMostEntries) return {};
    return fail(Code::kUnsupported,
                "{} holds over {} files; unpack the disk image, if it has one, and import that",
                name_, kMostEntries);
  }

  // Takes the next member: enters it, keeps it, starts to stream it, or only notes it.
  Status pass_member() {
    ArchiveReader& reader = *levels_.back().reader;
    auto member = VDISK_TRY(reader.next());
    if (!member) {
      levels_.pop_back();
      return {};
    }
    VDISK_TRY(check_layout(member->name));
    const std::string name = levels_.back().prefix + member->name;
    const bool named = is_named(name);
    // An extent holds what a guest wrote, which may look like any format.
    bool is_extent = extents_.contains(name) || has_extent_name(name);
    Layer layer = VDISK_TRY(identify(std::move(member->content), levels_.back().depth + 1));
    if (named ? !copies_bytes() : !is_extent && !has_side_file_name(name)) {
      layer = VDISK_TRY(unwrap(std::move(layer), named ? given_ : nullptr, scratch_));
      if (layer.format->kind == FormatKind::kArchive) {
        reader.use_member();
        // Naming an archive means the one disk in it.
        if (named) chosen_archive_ = name + "/";
        return enter(std::move(layer), name + "/");
      }
    }
    const bool is_vmdk = layer.format->name == "vmdk";
    is_extent = is_extent || (is_vmdk ? is_vmdk_extent(layer.input->head())
                                      : extension_of(name) == "vmdk" && !has_side_file_name(name));
    ArchiveEntry& entry = entries_.emplace_back();
    entry.name = name;
    entry.rank = is_extent ? MemberRank::kDisk : rank_of(*layer.input, *layer.format);
    entry.is_clearly_disk = is_extent || is_clearly_disk(*layer.input, *layer.format);
    entry.is_large = layer.input->known_size().value_or(kMiB) >= kMiB;
    entry.format = layer.format;
    if (is_vmdk && !is_extent && vmdk_descriptor_offset(layer.input->head()) == 0) {
      reader.use_member();
      return keep_descriptor(entry, *layer.input);
    }
    if (streamed_ || !(named || (is_extent ? may_need_extent(name) : is_best_so_far(entry))))
      return {};
    reader.use_member();
    if (given_ != nullptr && (named || !is_extent)) entry.format = layer.format = given_;
    if (is_extent && !named) return keep_extent(entry, layer);
    const bool is_final = name == wanted_ || (wanted_.empty() && entry.rank == MemberRank::kDisk);
    return keep_disk(entry, std::move(layer), is_final, member->is_sparse);
  }

  // `is_final` says that no later member can be preferred to this one.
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
      streamed_ = entries_.size() - 1;
      disk_ = copies_bytes() ? std::move(layer.input) : raw_stream(std::move(layer.input));
    } else {
      // An image in one of qemu's formats has few zeroes, so its size is the room that it needs.
      if (is_final && !is_sparse && !input.file())
        VDISK_TRY(scratch_.check_free_space(input, input.known_size().value_or(0)));
      auto file = scratch_.to_file(input);
      if (!file && is_final) return Failure(file.error());
      if (!file) entry.problem = file.error();
      if (file) entry.file = *file;
    }
    return {};
  }

  // If no descriptor names it, it is a disk by itself.
  Status keep_extent(ArchiveEntry& entry, const Layer& layer) {
    entry.file = VDISK_TRY(scratch_.to_file(*layer.input));
    if (const Status readable = check_readable_layer(layer); !readable) {
      entry.problem = readable.error();
    } else if (layer.format->kind > FormatKind::kImage) {
      entry.problem = unclear(entry).value();
    }
    return {};
  }

  Status keep_descriptor(ArchiveEntry& entry, Input& input) {
    if (++descriptors_ > kMostDescriptors) return {};
    const std::string text = VDISK_TRY(input.read_text(kMiB));
    entry.file = VDISK_TRY(memory_file(text, text.size()));
    entry.file->name = input.name();
    // A descriptor that does not parse is refused when it is chosen.
    const auto descriptor = VmdkDescriptor::parse(text);
    if (!descriptor) return {};
    for (const VmdkDescriptor::Extent& extent : descriptor->extents) {
      entry.extents.push_back(sibling_member(entry.name, extent.file));
      if (entry.extents.back() != entry.name) extents_.insert(entry.extents.back());
    }
    return {};
  }

  bool is_in_chosen_archive(const ArchiveEntry& entry) const {
    return wanted_.empty() || (chosen_archive_ && entry.name.starts_with(*chosen_archive_));
  }

  // After the first member of a rank, another can only make the choice ambiguous.
  bool is_best_so_far(const ArchiveEntry& entry) {
    return is_in_chosen_archive(entry) &&
           entry.rank > std::exchange(best_rank_, std::max(best_rank_, entry.rank));
  }

  bool may_need_extent(const std::string& name) const {
    if (wanted_.empty() || chosen_archive_) return true;
    if (extension_of(wanted_) != "vmdk") return extents_.contains(name);
    const auto named = std::ranges::find_if(
        entries_, [&](const ArchiveEntry& entry) { return entry.name == wanted_; });
    return named == entries_.end() || std::ranges::count(named->extents, name) > 0;
  }

  template <typename Test>
  std::vector<const ArchiveEntry*> entries_where(const Test& test) const {
    std::vector<const ArchiveEntry*> found;
    for (const ArchiveEntry& entry : entries_) {
      if (test(entry)) found.push_back(&entry);
    }
    return found;
  }

  std::vector<const ArchiveEntry*> find_disks(bool anywhere) const {
    for (const MemberRank rank : {MemberRank::kDisk, MemberRank::kIso, MemberRank::kUnlikely}) {
      auto disks = entries_where([&](const ArchiveEntry& entry) {
        // An ISO is not preferred to a large file of unknown content.
        const bool rivals_iso =
            rank == MemberRank::kIso && entry.rank == MemberRank::kUnlikely && entry.is_large;
        return (entry.rank == rank || rivals_iso) && !extents_.contains(entry.name) &&
               (anywhere || is_in_chosen_archive(entry));
      });
      if (std::ranges::count(disks, rank, &ArchiveEntry::rank) > 0) return disks;
    }
    return {};
  }

  Result<const ArchiveEntry*> choose() const {
    auto found = entries_where([&](const ArchiveEntry& entry) { return entry.name == wanted_; });
    if (found.empty())
      found = entries_where([&](const ArchiveEntry& entry) { return is_named(entry.name); });
    const auto everything = entries_where([](const ArchiveEntry&) { return true; });
    if (found.empty() && !wanted_.empty() && !chosen_archive_) {
      const auto disks = find_disks(/*anywhere=*/true);
      return fail(Code::kNotFound, "{} has no file {}; give --member one that it holds: {}", name_,
                  quote(wanted_), list_entries(disks.empty() ? everything : disks));
    }
    if (found.empty()) {
      found = find_disks(/*anywhere=*/false);
      const auto is_guess = [](const ArchiveEntry* entry) {
        return !entry->is_clearly_disk && entry->rank != MemberRank::kIso;
      };
      if (entries_.size() > kFewMembers && std::ranges::all_of(found, is_guess)) found.clear();
    }
    if (found.empty()) {
      return fail(Code::kNotFound, "{} holds no disk image, but {}; name a disk with --member",
                  name_, list_entries(everything));
    }
    if (found.size() > 1 && found.front()->name == found.back()->name) {
      return fail(Code::kRefused,
                  "{} holds {} more than once; unpack the one that you want, and import that",
                  name_, quote(found.front()->name));
    }
    if (found.size() > 1) {
      return fail(Code::kRefused, "{} holds several disks: {}; choose one with --member", name_,
                  list_entries(found));
    }
    if (found.front()->problem) return Failure(*found.front()->problem);
    return found.front();
  }

  Failure unclear(const ArchiveEntry& entry) const {
    return fail(Code::kRefused,
                "it is not clear that {} in {} is a disk; if so, give it to --member",
                quote(entry.name), name_);
  }

  // A descriptor's extents are members, and nothing else is ever opened.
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
      const auto found = entries_where([&](const ArchiveEntry& one) { return one.name == name; });
      if (found.size() == 1 && found.front()->file) {
        const ImageFile& extent = *found.front()->file;
        if (extent.offset == 0) return extent;
        // A descriptor cannot name a range of a file.
        return scratch_.copy(*VDISK_TRY(Input::open(extent)));
      }
      return fail(Code::kNotFound,
                  "{} needs the file {}, which the archive does not hold as a VMDK extent; unpack "
                  "it, and if you trust the image, import that with --allow-backing",
                  image.name, quote(file));
    };
    return {open, false};
  }

  const ImageFormat* const given_;
  const std::string wanted_;
  Scratch& scratch_;
  const std::string name_;

  std::vector<Level> levels_;
  std::vector<ArchiveEntry> entries_;
  std::set<std::string> extents_;
  size_t descriptors_ = 0;
  std::optional<std::string> chosen_archive_;
  MemberRank best_rank_ = MemberRank::kSideFile;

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
