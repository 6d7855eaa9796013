// A thin wrapper around libarchive, which is loaded on demand (see shared_library.h).
#pragma once

#include <archive.h>
#include <archive_entry.h>

#include "cli/images/input.h"
#include "cli/images/shared_library.h"

namespace vdisk::cli {

struct ArchiveFunctions : SharedLibrary {
  ArchiveFunctions() : SharedLibrary("libarchive.so.13", "libarchive13") {}

  VDISK_LIBRARY_FUNCTION(archive, entry_filetype);
  VDISK_LIBRARY_FUNCTION(archive, entry_hardlink);
  VDISK_LIBRARY_FUNCTION(archive, entry_is_encrypted);
  VDISK_LIBRARY_FUNCTION(archive, entry_pathname);
  VDISK_LIBRARY_FUNCTION(archive, entry_size);
  VDISK_LIBRARY_FUNCTION(archive, entry_size_is_set);
  VDISK_LIBRARY_FUNCTION(archive, entry_sparse_count);
  VDISK_LIBRARY_FUNCTION(archive, error_string);
  VDISK_LIBRARY_FUNCTION(archive, filter_bytes);
  VDISK_LIBRARY_FUNCTION(archive, read_append_filter);
  VDISK_LIBRARY_FUNCTION(archive, read_data_block);
  VDISK_LIBRARY_FUNCTION(archive, read_free);
  VDISK_LIBRARY_FUNCTION(archive, read_header_position);
  VDISK_LIBRARY_FUNCTION(archive, read_new);
  VDISK_LIBRARY_FUNCTION(archive, read_next_header);
  VDISK_LIBRARY_FUNCTION(archive, read_open2);
  VDISK_LIBRARY_FUNCTION(archive, read_set_options);
  VDISK_LIBRARY_FUNCTION(archive, read_set_seek_callback);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_7zip);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_empty);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_raw);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_tar);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_zip_seekable);
  VDISK_LIBRARY_FUNCTION(archive, read_support_format_zip_streamable);
};

struct ArchiveHeader {
  std::string name;
  bool is_regular = false;
  bool is_sparse = false;
  bool is_encrypted = false;
  std::optional<uint64_t> size;
};

// Reads one layer of an input with libarchive. libarchive is told the format, since its own guess
// would take a disk that starts with zeroes for an empty tar. After a failure, later calls fail
// with the same error.
class Libarchive {
 public:
  // A compressed stream is read as an archive with one member. For 7z, `input` must have a file().
  static Result<std::unique_ptr<Libarchive>> open(std::unique_ptr<Input> input,
                                                  const ImageFormat& format);
  Libarchive(const Libarchive&) = delete;
  ~Libarchive();

  const Input& input() const { return *input_; }
  // Moves to the next member and returns its header, or nothing at the archive's end.
  Result<std::optional<ArchiveHeader>> next_header();
  // Returns the next bytes of the current member, with their offset in it, or nothing at its end.
  Result<std::optional<node::Chunk>> next_block();
  // How much of the input libarchive has used.
  uint64_t position() const;
  // The offset in the input at which the last call of next_header() began to look for a header.
  uint64_t header_position() const;
  // Reads the rest of a stream, so that the layers around it verify their checksums. Returns the
  // offset after its last byte that is not zero.
  Result<uint64_t> drain();

 private:
  Libarchive(std::unique_ptr<Input> input, const ImageFormat& format);

  Status start();
  Result<std::string_view> read_input();
  Failure failed();

  static la_ssize_t on_read(archive* handle, void* self, const void** bytes);
  static la_int64_t on_skip(archive* handle, void* self, la_int64_t length);
  static la_int64_t on_seek(archive* handle, void* self, la_int64_t offset, int whence);

  const ArchiveFunctions library_;
  const std::unique_ptr<Input> input_;
  const ImageFormat& format_;
  const bool seeks_;
  archive* handle_ = nullptr;
  std::string buffer_;
  uint64_t offset_ = 0;
  uint64_t data_end_ = 0;
  std::optional<Error> failure_;
};

}  // namespace vdisk::cli
