#include "cli/images/archive_reader.h"

#include "base/text.h"
#include "cli/images/libarchive.h"
#include "cli/reports/progress.h"
#include "cli/reports/report.h"

namespace vdisk::cli {
namespace {

// Bounds the memory that an archive of countless small files can take.
constexpr size_t kMaxMembers = 100'000;

}  // namespace

class ArchiveReader::MemberSource final : public Source {
 public:
  explicit MemberSource(ArchiveReader& reader) : reader_(reader) {}

  Result<std::optional<node::Chunk>> next() override { return reader_.next_block(); }
  uint64_t size() override { return known_size().value_or(reader_.current_offset_); }
  std::optional<uint64_t> known_size() override { return reader_.current_size_; }

 private:
  ArchiveReader& reader_;
};

Result<std::unique_ptr<ArchiveReader>> ArchiveReader::open(std::unique_ptr<Input> input,
                                                           const ImageFormat& format, Verify verify,
                                                           Scratch& scratch) {
  if (format.name == "7z" && !input->file())
    input = VDISK_TRY(Input::open(VDISK_TRY(scratch.to_file(*input))));
  auto library = VDISK_TRY(Libarchive::open(std::move(input), format));
  return std::make_unique<ArchiveReader>(std::move(library), format, verify);
}

ArchiveReader::ArchiveReader(std::unique_ptr<Libarchive> library, const ImageFormat& format,
                             Verify verify)
    : library_(std::move(library)),
      format_(format),
      verify_(verify),
      is_ova_(extension_of(library_->input().names().file_name) == "ova") {}

ArchiveReader::~ArchiveReader() = default;

const std::string& ArchiveReader::name() const { return library_->input().name(); }

Result<std::optional<ArchiveReader::Member>> ArchiveReader::next() {
  VDISK_TRY(finish_member());
  while (const auto header = VDISK_TRY(next_header())) {
    if (!header->is_regular) continue;
    current_ = header->name;
    while (current_.starts_with("./")) current_.erase(0, 2);
    const std::string shown = fmt::format("{} in {}", quote(current_), name());
    if (header->is_encrypted) {
      return fail(Code::kUnsupported,
                  "{} is encrypted; unpack the archive, and import the disk image inside", shown);
    }
    if (records_.size() == kMaxMembers) {
      return fail(Code::kUnsupported,
                  "{} holds over {} files; unpack the disk image, if it has one, and import that",
                  name(), kMaxMembers);
    }
    Record& record = records_[current_] = {};
    const std::string extension = extension_of(current_);
    is_ova_ = is_ova_ || extension == "ovf" || extension == "mf";

    Member member{current_, nullptr, header->is_sparse};
    const std::optional<ImageFile>& archive = library_->input().file();
    if (archive && format_.name == "tar" && !header->is_sparse) {
      const uint64_t start = library_->position();
      const uint64_t size = header->size.value_or(0);
      if (start > archive->size || size > archive->size - start)
        return damaged(name(), fmt::format("tar: it ends within {}", quote(current_)));
      next_header_at_ = start + (size + 511) / 512 * 512;
      record.file = {archive->fd, archive->offset + start, size, shown, current_};
      member.content = VDISK_TRY(Input::open(*record.file));
    } else {
      current_size_ = header->size;
      current_offset_ = 0;
      current_ended_ = false;
      start_digests();
      member.content =
          VDISK_TRY(Input::open(std::make_unique<MemberSource>(*this), {shown, current_}));
    }
    if (extension != "mf" || !is_text(member.content->head())) return member;
    VDISK_TRY(read_manifest(*member.content));
    VDISK_TRY(finish_member());
  }
  VDISK_TRY(check_end());
  return std::nullopt;
}

// A member of a tar file is read in place, as a range of that file. That is right only if it was
// stored as just its bytes, so this checks that the next header follows directly after them.
Result<std::optional<ArchiveHeader>> ArchiveReader::next_header() {
  auto header = VDISK_TRY(library_->next_header());
  const auto expected = std::exchange(next_header_at_, std::nullopt);
  if (expected && *expected != library_->header_position())
    return damaged(name(), fmt::format("tar: {} is not as long as it says", quote(current_)));
  return header;
}

// A streamed member cannot be read again. So its digests are computed if the manifest lists it, and
// also if a manifest is likely to follow.
void ArchiveReader::start_digests() {
  std::optional<Digests>& digests = records_[current_].digests;
  if (const auto line = manifest_.find(current_); line != manifest_.end()) {
    digests.emplace(line->second.algorithm);
  } else if (manifest_.empty() && (is_ova_ || extension_of(current_) == "vmdk")) {
    digests.emplace();
  }
}

Result<std::optional<node::Chunk>> ArchiveReader::next_block() {
  if (current_ended_) return std::nullopt;
  std::optional<Digests>& digests = records_[current_].digests;
  while (const auto chunk = VDISK_TRY(library_->next_block())) {
    if (chunk->bytes.empty()) continue;
    const uint64_t limit = current_size_.value_or(INT64_MAX);
    if (chunk->offset < current_offset_ || chunk->offset > limit ||
        chunk->bytes.size() > limit - chunk->offset) {
      return damaged(name(), fmt::format("{} has data outside its own size", quote(current_)));
    }
    current_offset_ = chunk->offset + chunk->bytes.size();
    if (digests) digests->add(*chunk);
    return chunk;
  }
  current_ended_ = true;
  if (digests) digests->finish(current_size_.value_or(current_offset_));
  return std::nullopt;
}

Status ArchiveReader::finish_member() {
  if (current_ended_) return {};
  Record& record = records_[current_];
  if (!record.used && verify_ == Verify::kUsedMembers) record.digests.reset();
  while ((record.used || record.digests) && VDISK_TRY(next_block())) {
  }
  current_ended_ = true;
  return {};
}

Status ArchiveReader::read_manifest(Input& content) {
  const std::string text = VDISK_TRY(content.read_text(kMiB));
  const std::string folder = current_.substr(0, current_.rfind('/') + 1);
  for (const auto& [member, line] : parse_manifest(text)) {
    if (folder + member != current_ && manifest_.size() < kMaxMembers)
      manifest_[folder + member] = line;
  }
  return {};
}

Status ArchiveReader::check_end() {
  VDISK_TRY(library_->drain());
  const Input& input = library_->input();
  if (format_.name == "zip" && !input.file()) {
    const size_t last_record = input.tail().rfind("PK\x05\x06");
    if (last_record == std::string_view::npos || input.tail().size() - last_record < 22)
      return damaged(name(), "zip: its directory is missing");
  }
  const bool has_end_mark = library_->position() > library_->header_position();
  // A tar without an end mark may have been truncated between two members. But some programs write
  // no end mark, so it is accepted if a manifest shows that no member is missing.
  if (format_.name == "tar" && !has_end_mark && manifest_.empty() &&
      verify_ == Verify::kAllMembers) {
    return fail(Code::kCorrupt,
                "{} is cut or damaged (tar: it has no end mark after {}); fetch it again, or name "
                "the disk with --member",
                name(), quote(current_));
  }
  for (const auto& [member, line] : manifest_) VDISK_TRY(check_against_manifest(member, line));
  return {};
}

Status ArchiveReader::check_against_manifest(const std::string& member, const ManifestLine& line) {
  const auto found = records_.find(member);
  if (verify_ == Verify::kUsedMembers && (found == records_.end() || !found->second.used))
    return {};
  if (found == records_.end())
    return damaged(name(), fmt::format("its manifest lists {}, which is missing", quote(member)));
  Record& record = found->second;
  if (record.file) {
    record.digests.emplace(line.algorithm);
    const auto source = file_source(*record.file);
    Progress progress("checking");
    while (const auto chunk = VDISK_TRY(source->next())) {
      progress.update(chunk->offset, record.file->size);
      record.digests->add(*chunk);
    }
    record.digests->finish(record.file->size);
  }
  if (!record.digests) {
    warn(fmt::format("{} in {} was not checked against the manifest, which came after it",
                     quote(member), name()));
  } else if (!record.digests->match(line)) {
    return damaged(name(), fmt::format("{} does not have the {} checksum that the manifest gives",
                                       quote(member), line.algorithm));
  }
  return {};
}

}  // namespace vdisk::cli
