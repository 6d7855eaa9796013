#include "cli/images/libarchive.h"

#include <clocale>

#include "base/text.h"

namespace vdisk::cli {
namespace {

// Sets the thread's locale to UTF-8 while it lives. libarchive converts members' names to that
// locale, and drops the names that it cannot convert.
class Utf8Locale {
 public:
  Utf8Locale() : utf8_(::newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr)), old_(::uselocale(utf8_)) {}
  Utf8Locale(const Utf8Locale&) = delete;
  ~Utf8Locale() {
    ::uselocale(old_);
    if (utf8_ != nullptr) ::freelocale(utf8_);
  }

 private:
  locale_t utf8_;
  locale_t old_;
};

int libarchive_filter(std::string_view compression) {
  if (compression == "xz") return ARCHIVE_FILTER_XZ;
  if (compression == "lzma") return ARCHIVE_FILTER_LZMA;
  if (compression == "lzip") return ARCHIVE_FILTER_LZIP;
  if (compression == "lz4") return ARCHIVE_FILTER_LZ4;
  VDISK_CHECK(compression == "bzip2");
  return ARCHIVE_FILTER_BZIP2;
}

bool mentions(const char* message, std::string_view part) {
  return message != nullptr && std::string_view(message).find(part) != std::string_view::npos;
}

}  // namespace

Libarchive::Libarchive(std::unique_ptr<Input> input, const ImageFormat& format)
    : input_(std::move(input)),
      format_(format),
      seeks_(input_->file() && format.kind == FormatKind::kArchive) {}

Libarchive::~Libarchive() {
  if (handle_ != nullptr) library_.read_free(handle_);
}

Result<std::unique_ptr<Libarchive>> Libarchive::open(std::unique_ptr<Input> input,
                                                     const ImageFormat& format) {
  std::unique_ptr<Libarchive> reader(new Libarchive(std::move(input), format));
  VDISK_TRY(reader->start());
  return reader;
}

Status Libarchive::start() {
  if (const Status loaded = library_.check_loaded(); !loaded)
    return fail_in(fmt::format("{} is {} data", input_->name(), format_.name), loaded.error());
  handle_ = library_.read_new();
  if (handle_ == nullptr) return fail(Code::kExhausted, "no memory to read {}", input_->name());
  if (format_.kind == FormatKind::kCompressed) {
    library_.read_support_format_raw(handle_);
    library_.read_support_format_empty(handle_);
    if (library_.read_append_filter(handle_, libarchive_filter(format_.name)) != ARCHIVE_OK)
      return failed();
  } else if (format_.name == "tar") {
    library_.read_support_format_tar(handle_);
    // Without this option, a header that was overwritten with zeroes would look like the end of the
    // archive, and hide all later members.
    library_.read_set_options(handle_, "tar:read_concatenated_archives");
  } else if (format_.name == "7z") {
    library_.read_support_format_7zip(handle_);
  } else if (seeks_) {
    library_.read_support_format_zip_seekable(handle_);
  } else {
    library_.read_support_format_zip_streamable(handle_);
  }
  if (seeks_) library_.read_set_seek_callback(handle_, on_seek);
  if (library_.read_open2(handle_, this, nullptr, on_read, seeks_ ? on_skip : nullptr, nullptr) !=
      ARCHIVE_OK) {
    return failed();
  }
  return {};
}

Failure Libarchive::failed() {
  if (failure_) return Failure(*failure_);
  const char* const cause = library_.error_string(handle_);
  if (mentions(cause, "nsupported") || mentions(cause, "not supported")) {
    failure_ = fail(Code::kUnsupported,
                    "cannot read {} as {} ({}); unpack it, and import the disk image inside",
                    input_->name(), format_.name, one_line(cause))
                   .value();
  } else {
    failure_ = damaged(input_->name(), fmt::format("{}: {}", format_.name,
                                                   cause != nullptr ? cause : "it ends early"))
                   .value();
  }
  return Failure(*failure_);
}

Result<std::optional<ArchiveHeader>> Libarchive::next_header() {
  if (failure_) return failed();
  const Utf8Locale locale;
  archive_entry* entry = nullptr;
  const int outcome = library_.read_next_header(handle_, &entry);
  if (failure_) return failed();
  if (outcome == ARCHIVE_EOF) return std::nullopt;
  const bool only_its_name =
      outcome == ARCHIVE_WARN && mentions(library_.error_string(handle_), "convert");
  if (outcome != ARCHIVE_OK && !only_its_name) return failed();
  const char* const name = library_.entry_pathname(entry);
  ArchiveHeader header{
      name != nullptr ? name : "?",
      library_.entry_filetype(entry) == AE_IFREG && library_.entry_hardlink(entry) == nullptr,
      library_.entry_sparse_count(entry) > 0,
      library_.entry_is_encrypted(entry) != 0,
      {}};
  if (library_.entry_size_is_set(entry) != 0) header.size = library_.entry_size(entry);
  return header;
}

Result<std::optional<node::Chunk>> Libarchive::next_block() {
  if (failure_) return failed();
  const void* bytes = nullptr;
  size_t length = 0;
  la_int64_t offset = 0;
  const int outcome = library_.read_data_block(handle_, &bytes, &length, &offset);
  // libarchive reports a wrong checksum only as ARCHIVE_WARN, so a warning is a failure here.
  if (failure_ || (outcome != ARCHIVE_OK && outcome != ARCHIVE_EOF)) return failed();
  if (outcome == ARCHIVE_EOF) return std::nullopt;
  return node::Chunk{static_cast<uint64_t>(offset), {static_cast<const char*>(bytes), length}};
}

uint64_t Libarchive::position() const { return library_.filter_bytes(handle_, -1); }

uint64_t Libarchive::header_position() const { return library_.read_header_position(handle_); }

Result<uint64_t> Libarchive::drain() {
  if (failure_) return failed();
  while (!seeks_ && !VDISK_TRY(read_input()).empty()) {
  }
  return data_end_;
}

Result<std::string_view> Libarchive::read_input() {
  std::string_view bytes;
  if (seeks_) {
    bytes = buffer_ = VDISK_TRY(input_->file()->read(offset_, 256 * kKiB));
  } else {
    bytes = VDISK_TRY(input_->read());
    if (!all_zero(bytes)) data_end_ = offset_ + bytes.find_last_not_of('\0') + 1;
  }
  offset_ += bytes.size();
  return bytes;
}

la_ssize_t Libarchive::on_read(archive* /*handle*/, void* self, const void** bytes) {
  auto& reader = *static_cast<Libarchive*>(self);
  if (reader.failure_) return ARCHIVE_FATAL;
  const auto read = reader.read_input();
  if (!read) {
    reader.failure_ = read.error();
    return ARCHIVE_FATAL;
  }
  *bytes = read->data();
  return std::ssize(*read);
}

// Never skips past the file's end, so that libarchive notices a truncated member.
la_int64_t Libarchive::on_skip(archive* /*handle*/, void* self, la_int64_t length) {
  auto& reader = *static_cast<Libarchive*>(self);
  const uint64_t size = reader.input_->file()->size;
  const auto skipped = std::min<uint64_t>(length, size - std::min(size, reader.offset_));
  reader.offset_ += skipped;
  return static_cast<la_int64_t>(skipped);
}

la_int64_t Libarchive::on_seek(archive* /*handle*/, void* self, la_int64_t offset, int whence) {
  auto& reader = *static_cast<Libarchive*>(self);
  uint64_t target = offset;
  if (whence == SEEK_CUR) target += reader.offset_;
  if (whence == SEEK_END) target += reader.input_->file()->size;
  if (target > INT64_MAX) return ARCHIVE_FATAL;
  reader.offset_ = target;
  return static_cast<la_int64_t>(target);
}

}  // namespace vdisk::cli
